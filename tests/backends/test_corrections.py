"""One scale of the background estimate, in both host backends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpumf.backends.selection import select_backend


def correct(backend, seen, expected, coarser=None, psf_cells=1.0):
    coarser = np.ones([(n + 1) // 2 for n in seen.shape]) if coarser is None else coarser
    images = (image.astype(np.float32) for image in (seen, expected, coarser))
    return select_backend(backend).stamps.correct(*images, psf_cells, 0.5)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_noise_is_left_alone_and_a_bump_is_followed(backend):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[-30:31, -40:41]
    flat, bump = np.full(y.shape, 20.0), 1 + 3 * np.exp(-(x**2 + y**2) / 32)
    gain, significant = correct(backend, rng.poisson(flat), flat)
    assert not significant
    np.testing.assert_allclose(gain, 1, rtol=1e-6)
    gain, significant = correct(backend, rng.poisson(flat * bump), flat)
    assert significant
    # A smoothed ratio rests on 270 counts or more, and so is good to 6%.
    np.testing.assert_allclose(gain, bump, rtol=4 * 0.06)


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.floats(-2, 4),
    st.sampled_from([0.002, 1.0]),
    st.integers(0, 99),
)
def test_numba_gives_the_gain_of_numpy_on_any_grid(rows, columns, log_level, psf_cells, seed):
    rng, shape = np.random.default_rng(seed), (rows, columns)
    expected = 10**log_level * rng.uniform(0.5, 1, shape) * (rng.random(shape) > 0.1)
    seen = rng.poisson(expected * rng.choice([1, 0, 30], shape, p=[0.97, 0.02, 0.01])) - 0.1 * expected
    coarser = rng.uniform(0.9, 1.1, [(n + 1) // 2 for n in shape])
    plain, tuned = (correct(name, seen, expected, coarser, psf_cells) for name in ("numpy", "numba"))
    assert tuned[1] == plain[1]
    np.testing.assert_allclose(tuned[0], plain[0], rtol=1e-3)
