"""The footprint that is inferred is the one that was simulated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from gpumf.io.footprint import footprint, near

Y, X = np.indices((600, 600)) - 299.5
ALONG, ACROSS = X * 0.866 + Y * 0.5, Y * 0.866 - X * 0.5
CHIP = (np.abs(ALONG) < 200) & (np.abs(ACROSS) < 200)
SHAPES = {
    "tilted chip": CHIP,
    "disc": np.hypot(X, Y) < 270,
    "a dead quadrant": CHIP & ~((ALONG > 0) & (ACROSS > 0)),
    "two arrays": CHIP & (np.abs(ALONG) > 80),
    "a hole": CHIP & (np.hypot(X, Y) > 90),
}


def photons(rate, seed=0):
    return np.random.default_rng(seed).poisson(rate).astype(np.int32)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("background", "tolerance"), [(0.01, 0.1), (0.3, 0.03), (30, 0.04)])
def test_the_footprint_is_found_at_any_depth(shape, background, tolerance):
    true = SHAPES[shape]
    found = footprint(photons(background * true))
    assert np.sum(found != true) < tolerance * true.sum()


@pytest.mark.parametrize("background", [0.001, 0.05, 5])
def test_a_full_image_has_no_footprint(background):
    assert all(footprint(photons(np.full(X.shape, background), seed)) is None for seed in range(3))


def test_a_source_with_most_of_the_photons_does_not_shrink_it():
    counts = photons(CHIP * (0.01 + 3000 * np.exp(-0.5 * (X**2 + Y**2) / 9)))
    assert np.sum(footprint(counts) != CHIP) < 0.1 * CHIP.sum()


def test_vignetting_leaves_no_holes():
    true = SHAPES["disc"]
    assert footprint(photons(true * 0.1 / (1 + (np.hypot(X, Y) / 150) ** 2)))[np.hypot(X, Y) < 255].all()


def test_strays_off_the_chip_are_not_part_of_it():
    counts = photons(0.1 * CHIP)
    counts[5, 5] = counts[590, 20] = counts[3, 595] = 1
    found = footprint(counts)
    assert not found[[5, 590, 3], [5, 20, 595]].any()
    assert np.sum(found != CHIP) < 0.04 * CHIP.sum()


def test_sources_on_no_background_are_left_alone():
    spots = sum(
        np.exp(-0.5 * ((X - x) ** 2 + (Y - y) ** 2) / 4) for x, y in [(-200, 0), (100, 250), (200, -150)]
    )
    assert footprint(photons(10 * spots)) is None
    assert footprint(np.zeros((50, 50), np.int32)) is None


def test_pixels_that_are_only_partly_on_the_detector_are_left_out():
    covered = np.clip(40.3 - np.hypot(X, Y)[250:350, 250:350], 0, 1)
    found = footprint(photons(50 * covered))
    assert covered[found].mean() > 0.998
    assert found[covered == 1].mean() > 0.97
    covered = np.ones((60, 80))
    covered[-1] = covered[:, 0] = 0.3
    np.testing.assert_array_equal(footprint(photons(50 * covered)), covered == 1)


@given(st.integers(1, 30), st.integers(1, 30), st.floats(0, 45), st.integers(0, 99))
def test_near_is_the_distance_transform_cut_at_a_radius(rows, columns, radius, seed):
    marks = np.random.default_rng(seed).random((rows, columns)) < 0.02
    marks[seed % rows, seed % columns] = True
    np.testing.assert_array_equal(near(marks, radius), ndimage.distance_transform_edt(~marks) <= radius)
