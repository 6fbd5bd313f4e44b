"""The model of the mirrors, against what the missions' own software and photons say."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter

import gpumf
from gpumf.io.field import load_field
from gpumf.psf import astigmatism
from tests.io.made_files import psf_at
from tests.psf.wolter import traced


def vignetting(name, arcmin):
    return traced(name, arcmin, np.random.default_rng(0), 150_000).shape[1] / 50_000


def test_the_rays_are_vignetted_as_esass_says(data):
    sources = fits.getdata(data / "erosita/esass-catalog.fits.gz", 1)
    place = sources["RA"] * np.cos(np.radians(sources["DEC"].mean())) + 1j * sources["DEC"]
    exposure = sources["ML_EXP_1"] / sources["ML_EXP_1"].max()
    off_axis = 60 * np.abs(place - place[exposure > 0.9].mean())
    for arcmin in (12, 20, 28):
        listed = np.median(exposure[np.abs(off_axis - arcmin) < 1])
        assert vignetting("eROSITA", arcmin) == pytest.approx(listed, rel=0.1)


def test_the_rays_give_most_of_the_vignetting_in_xmms_exposure_map(data):
    exposure = fits.getdata(data / "xmm/mos2-exposure.fits.gz")
    y, x = np.indices(exposure.shape)
    peak = exposure > 0.95 * exposure.max()
    off_axis = np.hypot(x - x[peak].mean(), y - y[peak].mean()) * 4.35 / 60
    for arcmin in (6, 9, 12):
        mapped = np.median(exposure[(np.abs(off_axis - arcmin) < 0.2) & (exposure > 0)]) / exposure.max()
        # The rays are only shadowed. Real ones are also lost at the steeper of their two reflections.
        assert 0.97 < vignetting("XMM-Newton MOS", arcmin) / mapped < 1.2


def stretch_of(image):
    """The mean of exp(2iφ) about the centroid."""
    y, x = np.indices(image.shape)
    offset = x + 1j * y - np.average(x + 1j * y, weights=image)
    return np.average(offset**2 / np.maximum(np.abs(offset), 0.5) ** 2, weights=image)


def test_chandras_model_has_the_shape_of_the_simulated_psf(data):
    field = load_field(data / "chandra/cutout-counts.fits.gz")
    model = psf_at(field.layers[0].psf, field.shape[1] / 2, field.shape[0] / 2).stamp()
    simulated = stretch_of(fits.getdata(data / "chandra/cutout-psf.fits.gz"))
    # A zone may be off by half a step, 0.225, in a stretch of about 0.4. A round model is off by all of it.
    assert abs(stretch_of(model) - simulated) < 0.6 * abs(simulated)


def test_a_bright_source_with_chandras_simulated_psf_is_one_row(data, tmp_path):
    psf, header = fits.getdata(data / "chandra/cutout-psf.fits.gz", header=True)
    # Smoothing takes out the noise of the simulation's own few thousand rays.
    mean = 0.02 + 5000 * gaussian_filter(psf / psf.sum(), 0.6)
    rows = 0
    for seed in range(8):
        fits.writeto(tmp_path / "a.fits", np.random.default_rng(seed).poisson(mean), header, overwrite=True)
        rows += len(gpumf.detect(tmp_path / "a.fits", pfa=2.87e-7).catalog)
    assert 8 <= rows <= 10


def test_chandras_sources_score_higher_than_with_a_round_psf(data, monkeypatch):
    path = data / "chandra/sparse-events.fits.gz"
    stretched = gpumf.detect(path).catalog
    monkeypatch.setattr(astigmatism, "LEAST_STRETCH", np.inf)
    plain = gpumf.detect(path).catalog
    plain = plain[(plain["det_like"] > 20) & (plain["flags"] == 0)]
    same = np.hypot(plain["x"][:, None] - stretched["x"], plain["y"][:, None] - stretched["y"]).argmin(axis=1)
    gains = np.log(stretched["det_like"][same] / plain["det_like"])
    assert gains.mean() > 3 * gains.std() / np.sqrt(len(gains))
