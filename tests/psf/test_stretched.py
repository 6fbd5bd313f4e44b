import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpumf import KingPSF
from gpumf.psf.radial import RadialPSF
from gpumf.psf.stretched import StretchedPSF
from gpumf.studies.photons import landings

stretched = st.builds(
    StretchedPSF,
    st.builds(KingPSF, st.floats(0.5, 9), st.floats(1.4, 6)),
    st.floats(1, 3.2),
    st.floats(-np.pi, np.pi),
)


@given(stretched, st.floats(0, 60))
def test_every_ring_keeps_its_counts(psf, radius):
    ring = radius * np.exp(2j * np.pi * np.arange(64) / 64)
    assert psf.at(ring.imag, ring.real).mean() == pytest.approx(psf.mean.density(np.array(radius)), rel=2e-3)


@given(stretched)
def test_the_envelope_is_above_the_stamp_and_the_wing_is_that_of_the_round_psf(psf):
    template = psf.template()
    radius = np.hypot(*(np.indices(template.stamp.shape) - template.radius)).astype(int)
    assert np.all(template.stamp <= 1.05 * template.envelope[radius])
    np.testing.assert_array_equal(template.wing, psf.mean.template().wing)


@pytest.mark.parametrize("ratio", [1.2, 1.6])
def test_contours_have_the_axis_ratio_and_the_angle(ratio):
    psf, radii = StretchedPSF(KingPSF(5, 2), ratio, 0.6), np.linspace(0, 20, 2001)
    long, short = (
        np.interp(-psf.density(np.array(4.0)), -psf.at(radii * np.sin(angle), radii * np.cos(angle)), radii)
        for angle in (0.6, 0.6 + np.pi / 2)
    )
    assert long / short == pytest.approx(ratio, rel=0.02)


@pytest.mark.parametrize("core", [1, 3, 5])
def test_the_stamp_is_the_profile_integrated_over_pixels(core):
    psf = StretchedPSF(KingPSF(core, 2), 2.5, 1.0)
    integrated = RadialPSF.pixels(psf, np.arange(-psf.radius(), psf.radius() + 1.0))
    np.testing.assert_allclose(psf.stamp(), integrated, atol=0.03 * integrated.max())
    assert psf.stamp().sum() == pytest.approx(integrated.sum(), rel=3e-3)


def test_simulated_photons_follow_the_stamp():
    psf, total = StretchedPSF(KingPSF(2, 1.8), 2, 2.2), 500_000
    ((rows, columns, _),) = landings(np.random.default_rng(0), psf, *np.array([[0], [0], [total]]))
    edges = np.arange(-psf.radius() - 0.5, psf.radius() + 1)
    pulls = (np.histogram2d(rows, columns, [edges, edges])[0] - total * psf.stamp()) / np.sqrt(
        total * psf.stamp()
    )
    assert np.mean(pulls**2) == pytest.approx(1, abs=4 * np.sqrt(2 / pulls.size))
