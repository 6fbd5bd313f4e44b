"""The per-source operations of the numba backend give the answers of the NumPy one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpumf.backends.extents import ExtentJobs
from gpumf.backends.scene import Scene, TileMap
from gpumf.backends.selection import select_backend
from gpumf.backends.sources import FitJobs, Known
from gpumf.backends.windows import boxes_around
from gpumf.psf.models import GaussianPSF, KingPSF
from gpumf.psf.sampled import ArrayPSF

SHAPE = (70, 93)
# flux, x, y, blur: a pair, one on the edge, an extended one, and one in the last corner of the array
SOURCES = np.array(
    [
        [400, 30.3, 25.6, 0],
        [250, 36.1, 28.2, 0],
        [300, 0.8, 50.2, 0],
        [900, 66.0, 40.4, 9],
        [200, 91.5, 68.4, 0],
    ]
)


def lopsided():
    y, x = np.mgrid[-5.5:6, -7:8]
    return ArrayPSF(np.exp(-0.5 * ((x / 2.2) ** 2 + ((y - 0.3 * x) / 1.5) ** 2)))


def noisy():
    """As a simulator gives it, and so of full rank."""
    y, x = np.mgrid[-20:21, -20:21]
    return ArrayPSF(np.random.default_rng(0).poisson(3000 * (1 + (x**2 + y**2) / 5) ** -2))


@pytest.fixture(params=["gaussian", "king", "two layers", "noisy", "on cells"], scope="module")
def scene(request):
    psfs = {
        "gaussian": [GaussianPSF(2)],
        "king": [KingPSF(1.4, 1.5)],
        "two layers": [lopsided(), GaussianPSF(0.9)],
        "noisy": [noisy()],
        "on cells": [KingPSF(2.5, 1.8), GaussianPSF(0.5)],
    }
    templates = tuple(psf.template() for psf in psfs[request.param])
    layers = len(templates)
    y, x = np.indices(SHAPE)
    background = np.array([0.02 + 0.002 * x] * layers, np.float32)
    exposure = np.array([np.where(x == 33, 0, 500 - 2.0 * y)] * layers, np.float32)
    share, zones = np.full(layers, 1 / 500 / layers), np.arange(layers, dtype=np.int32).reshape(-1, 1, 1)
    counts = np.zeros((layers, *SHAPE), np.int32)
    scene = Scene(counts, background, exposure, share, templates, zones)
    whole = np.tile([0, SHAPE[0], 0, SHAPE[1]], (len(SOURCES), 1))
    counts[:] = np.random.default_rng(1).poisson(background + on("numpy").render(scene, SOURCES, whole, 1))
    if request.param == "on cells":
        return replace(
            scene, background=background[:, ::8, ::8] * np.linspace(2e-3, 3e-3, 9)[:, None], cell=8
        )
    return scene


def on(backend):
    return select_backend(backend).stamps


def known(*seen):
    return Known(SOURCES, np.cumsum([0, *map(len, seen)]), np.array([i for job in seen for i in job], int))


def test_render_agrees(scene):
    windows = np.array([[0, 70, 0, 93], [20, 37, 29, 44], [41, 60, 0, 9], [10, 70, 35, 93], [60, 70, 80, 93]])
    with_gains = np.hstack([SOURCES, np.linspace(0.5, 2, 5 * len(scene.counts)).reshape(5, -1)])
    for cell, sources in ((1, SOURCES), (5, with_gains)):
        plain, tuned = (on(name).render(scene, sources, windows, cell) for name in ("numpy", "numba"))
        assert plain.sum() > 1000
        # A blurred core is drawn from separable terms, which are good to 3e-5 of its peak.
        np.testing.assert_allclose(tuned, plain, rtol=1e-4, atol=3e-5 * plain.max(axis=(1, 2)).min())


def test_judge_agrees(scene):
    y, x = np.array([23, 29, 52, 40, 69, 5, 0]), np.array([28, 37, 2, 60, 92, 70, 0])
    seen = known([], [0], [], [0, 1], [3], [3], [])
    log_flux = TileMap(32, np.log(np.arange(8.0, 17)).reshape(3, 3), np.where(np.eye(3)[::-1], 1e-6, 1))
    plain, tuned = (on(name).judge(scene, seen, y, x, log_flux, 12) for name in ("numpy", "numba"))
    assert (plain.x != x).any()
    for field in ("y", "x", "score", "step", "saddle", "flux"):
        np.testing.assert_allclose(getattr(tuned, field), getattr(plain, field), rtol=2e-4, atol=1e-4)
    np.testing.assert_allclose(tuned.rates[:, 1:], plain.rates[:, 1:], rtol=1e-3, atol=1e-3)


def test_fit_agrees_and_finds_what_was_put_in(scene):
    start = SOURCES * [0.7, 1, 1, 0] + [0, 0.6, -0.5, 0]
    windows = np.array([[12, 42, 17, 50], [38, 63, 0, 14], [18, 63, 44, 89], [56, 70, 79, 93]])
    jobs = FitJobs(start, np.array([0, 2, 3, 4, 5]), windows, np.array([0, 0, 0, 50.0, 0]), 1e-5)
    plain, tuned = (on(name).fit(scene, known([3], [], [0, 1, 4], [3]), jobs) for name in ("numpy", "numba"))
    assert plain.converged.all()
    assert tuned.converged.all()
    assert np.all(np.abs(plain.sources - SOURCES) <= 4 * plain.errors)
    assert np.all(np.abs(tuned.sources - plain.sources) <= 0.03 * plain.errors)
    for field in ("errors", "response", "background", "coverage"):
        np.testing.assert_allclose(getattr(tuned, field), getattr(plain, field), rtol=5e-3)
    np.testing.assert_allclose(tuned.likelihood, plain.likelihood, atol=0.01)
    assert np.isfinite(plain.widening[:, 1]).tolist() == [False, False, True, False, True]
    np.testing.assert_allclose(tuned.widening, plain.widening, rtol=0.02, atol=5e-3)


def test_extents_agree_and_a_wide_source_outgrows_its_first_window(scene):
    width, radius = min(t.width for t in scene.templates), max(t.fit_radius for t in scene.templates)
    jobs = ExtentJobs(SOURCES * [1, 1, 1, 0], *np.outer([width, radius, 10], np.ones(5)), np.full(5, 30.0))
    seen = known([1, 3], [0, 3], [], [0, 1, 4], [3])
    plain, tuned = (on(name).try_extents(scene, seen, jobs) for name in ("numpy", "numba"))
    assert plain.sources[3, 3] == pytest.approx(9, rel=0.3)
    assert (plain.gain > 7).tolist() == [False, False, False, True, False]
    assert np.ptp(plain.windows[3, 2:]) > 2 * radius + 1
    np.testing.assert_array_equal(tuned.windows, plain.windows)
    np.testing.assert_allclose(tuned.sources, plain.sources, rtol=2e-3, atol=2e-3)
    np.testing.assert_allclose(tuned.gain, plain.gain, rtol=1e-3, atol=0.02)


@given(st.integers(0, 2**31), st.integers(0, 300), st.integers(0, 300), st.sampled_from([1, 40, 3000]))
def test_the_same_sources_light_each_window(seed, count, jobs, side):
    rng, shape = np.random.default_rng(seed), (side, 700)
    sources, reach = rng.uniform(-5, 700, (count, 4)), 10 ** rng.uniform(0, 3, count) / 2
    windows = boxes_around(*rng.uniform(0, 700, (2, jobs)), 10 ** rng.uniform(-1, 2, jobs), shape)
    job_of = rng.integers(-1, jobs, count)
    plain, tuned = (on(name).lighting(shape, sources, reach, windows, job_of) for name in ("numpy", "numba"))
    np.testing.assert_array_equal(tuned.start, plain.start)
    assert set(zip(tuned.jobs, tuned.index, strict=True)) == set(zip(plain.jobs, plain.index, strict=True))


def test_residuals_show_the_source_that_is_left_out(scene):
    windows = np.array([[12, 42, 17, 50]] * 2)
    plain, tuned = (
        on(name).find_residuals(scene, known([0, 3], [0, 1, 3]), windows, np.full(2, 10.0))
        for name in ("numpy", "numba")
    )
    np.testing.assert_array_equal(tuned, plain)
    np.testing.assert_allclose(plain, [[28.2, 36.1]], atol=2.5)


def test_cutouts_agree(scene):
    seen = known([1], [0, 3], [], [0, 4], [3])
    plain, tuned = (on(name).cutouts(scene, seen, SOURCES, 9) for name in ("numpy", "numba"))
    assert all(image.any() for image in plain)
    np.testing.assert_allclose(tuned, plain, rtol=1e-4, atol=1e-4)
