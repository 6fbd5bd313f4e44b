from dataclasses import replace

import numpy as np
import pytest

from gpumf.backends.numba_backend.screens import binning_of
from gpumf.backends.protocol import with_mapped_background
from gpumf.backends.selection import select_backend
from tests.backends.scenes import assert_right_peaks, make_plan, make_scene


def check(backend, scene, plan):
    # Only numba uses the protocol's leave to round the score by a few percent of its noise.
    assert_right_peaks(scene, plan, backend.find_peaks(scene, plan), 0.1 if backend.name == "numba" else 0)


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize(("level", "layers"), [(0.01, 1), (0.02, 2), (3, 1), (0.5, 3)])
def test_the_peaks_are_those_of_the_direct_score(backend, level, layers, flat):
    scene = make_scene(level, layers, flat)
    check(backend, scene, make_plan(scene))


@pytest.mark.parametrize("name", ["background", "exposure"])
def test_one_image_may_be_a_map_and_the_other_flat(backend, name):
    scene = replace(make_scene(0.3, 2), **{name: getattr(make_scene(0.3, 2, flat=False), name)})
    check(backend, scene, make_plan(scene))


@pytest.mark.parametrize("level", [0.002, 2])
@pytest.mark.parametrize(("shape", "radius"), [((9, 13), 12), ((1, 70), 4), ((70, 1), 4), ((60, 64), 24)])
def test_the_filter_may_be_wider_than_the_image_or_the_tile(backend, shape, radius, level):
    scene = make_scene(level, shape=shape)
    check(backend, scene, make_plan(scene, radii=(radius,)))


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize(("radius", "side"), [(9, 2), (18, 4), (40, 8)])
def test_binning_under_a_smooth_filter_loses_no_peak(radius, side, flat):
    scene = make_scene(0.1, 2, flat, shape=(333, 411))
    plan = make_plan(scene, tile=64, sigmas=3.2, radii=(radius,))
    screen = plan.screens[0]
    rng = np.random.default_rng(radius)
    y, x = np.indices(scene.shape)
    noise = np.sqrt(np.sum(screen.filters**2 * scene.background.max(axis=(1, 2), keepdims=True)))
    for row, column in rng.uniform(0, scene.shape, (300 // radius, 2)):
        blob = np.exp(-0.5 * ((x - column) ** 2 + (y - row) ** 2) / (0.3 * radius) ** 2)
        scene.counts[0] += rng.poisson(blob * rng.uniform(4, 8) * noise / blob.sum()).astype(np.int32)
    plan = replace(plan, floors=np.full_like(plan.floors, 3.6 * noise))
    assert binning_of(screen, plan.tile).side == side
    check(select_backend("numba"), scene, plan)


@pytest.mark.parametrize("cell", [4, 16])
@pytest.mark.parametrize(("level", "radius"), [(0.005, 5), (1, 3), (1, 9)])
def test_a_background_on_cells_gives_the_peaks_of_its_map(backend, level, radius, cell):
    scene = make_scene(level, 2, flat=False)
    values = np.maximum(scene.background[:, ::cell, ::cell], level) / 10
    on_cells = replace(scene, background=values.astype(np.float32), cell=cell)
    mapped = with_mapped_background(select_backend("numpy"), on_cells)
    plan = make_plan(scene, radii=(radius,))
    noise = np.sqrt(np.sum(plan.screens[0].filters ** 2) * level)
    plan = replace(plan, floors=np.full_like(plan.floors, 4 * noise))
    assert_right_peaks(mapped, plan, backend.find_peaks(on_cells, plan), 0.1 * (backend.name == "numba"))
    for ours, theirs in zip(
        *(vars(backend.sum_cells(each, 8)).values() for each in (on_cells, mapped)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_a_floor_holds_back_weaker_peaks(backend):
    scene = make_scene(0.05)
    plan = make_plan(scene, sigmas=1)
    raised = replace(plan, floors=np.full_like(plan.floors, 8))
    check(backend, scene, raised)
    assert len(backend.find_peaks(scene, raised)) < len(backend.find_peaks(scene, plan)) / 2


def test_a_scene_with_nothing_in_it_has_no_peaks(backend):
    scene = make_scene(0.01)
    plan = make_plan(scene)
    assert backend.find_peaks(scene, replace(plan, kinds=np.full_like(plan.kinds, -1))).shape == (0, 2)
    empty = replace(scene, counts=np.zeros_like(scene.counts), resident={})
    assert backend.find_peaks(empty, plan).shape == (0, 2)


def test_a_new_background_is_used_with_the_counts_that_were_kept(backend):
    scene = make_scene(0.3, flat=False)
    plan = make_plan(scene)
    check(backend, scene, plan)
    check(backend, replace(scene, background=scene.background / 2), plan)
    check(backend, scene, plan)
