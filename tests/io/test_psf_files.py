"""PSFs from files and instruments have the sizes that were put in."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from gpumf import InputError
from gpumf.io.field import load_field
from gpumf.io.instruments import INSTRUMENTS
from gpumf.io.psfs import plain_psf
from gpumf.psf.stretched import StretchedPSF
from tests.io.made_files import ebounds, gaussian, psf_at, sky, table, width, write_image

SHAPE = (200, 300)
COUNTS, WCS = np.ones(SHAPE, np.int32), sky(SHAPE)


def psf_of(psf, **options):
    return load_field(COUNTS, psf=psf, wcs=WCS, **options).layers[0].psf


def radius_of(psf, share):
    """In pixels, by summing the profile."""
    radii = np.geomspace(1e-3, 1e4, 20_000)
    return np.interp(share, np.cumsum(2 * np.pi * radii * psf.density(radii) * np.gradient(radii)), radii)


@pytest.mark.parametrize(("arcsec", "side"), [(1, 101), (1.7, 64), (4, 25), (6, 18)])
def test_a_psf_image_is_resampled_to_the_pixels_of_the_counts(tmp_path, arcsec, side):
    path = write_image(tmp_path / "psf.fits", gaussian(side, 10 / arcsec), sky((side, side), arcsec))
    stamp = psf_of(path).stamp()
    # Each image holds the PSF as its own pixels blur it.
    assert width(stamp) == pytest.approx(np.sqrt(10**2 + (4**2 - arcsec**2) / 12) / 4, rel=0.005)
    np.testing.assert_allclose(stamp, stamp[::-1, ::-1], atol=1e-12)
    assert width(plain_psf(path).stamp()) == pytest.approx(10 / arcsec, rel=0.005)


def test_a_chandra_radius_map_gives_the_radius_at_each_place(tmp_path):
    radii = np.broadcast_to(np.linspace(3, 40, 150), (100, 150)).astype(np.float32)
    path = write_image(
        tmp_path / "map.fits",
        radii,
        sky((100, 150), 8),
        BUNIT="arcsec",
        ECF=0.393,
        TELESCOP="CHANDRA",
        INSTRUME="ACIS",
    )
    psf = psf_of(path)
    for x in (0, 40, 150, 299):
        assert 4 * radius_of(psf_at(psf, x, 77), 0.393) == pytest.approx(radii[0, x // 2], rel=0.05)
    assert len(psf.psfs) < 40
    with pytest.raises(InputError, match="depends on position"):
        plain_psf(path)


def test_an_erosita_radius_map_spans_the_image_and_is_filled_where_blank(tmp_path):
    shares = np.arange(0.4, 0.96, 0.05)
    cores = np.broadcast_to(np.linspace(2, 6, 21)[:, None], (21, 21)) * (np.arange(21) < 15)
    radii = np.sqrt(shares / (1 - shares))[:, None, None] * cores  # a King profile of slope 2
    psf = psf_of(write_image(tmp_path / "map.fits", radii, WCS, [table("EEF", EEF=shares)]))
    for x, y, core in ((10, 4, 2), (290, 99.5, 4), (100, 195, 6)):
        radius = np.array([0, 1, 3.0]) * core
        np.testing.assert_allclose(
            psf_at(psf, x, y).density(radius), (1 + (radius / core) ** 2) ** -2 / (np.pi * core**2), rtol=0.1
        )


def test_apetools_points_run_from_edge_to_edge(tmp_path):
    shares = np.arange(0.4, 0.96, 0.05)
    radii = np.sqrt(shares / (1 - shares))[:, None, None] * np.array([2.0, 4, 8]) * np.ones((3, 1))
    path = write_image(tmp_path / "map.fits", radii, WCS, [table("EEF", EEF=shares)])
    fits.setval(path, "APEDX", value=150.0)
    # A quarter of the way across is half way between two points; as cells, it would be nearer the first.
    assert psf_at(psf_of(path), 74.5, 100).density(np.zeros(1))[0] == pytest.approx(1 / (8 * np.pi), rel=0.1)


def erosita_radius(arcmin):
    """Half-counts radius in arcsec: a fixed blur, and a Wolter mirror's, which goes as the angle squared."""
    return np.hypot(9, 0.033 * arcmin**2)


def apetool_psf(tmp_path, half_radius):
    """From the radius in arcsec at nodes 10.8′ apart, as a function of y and x in arcmin; 0 is blank."""
    shares, wcs = np.arange(0.4, 0.96, 0.05), sky((3240, 3240))
    radii = np.sqrt(shares / (1 - shares))[:, None, None] * half_radius(*10.8 * np.indices((21, 21))) / 4
    cards = {"TELESCOP": "eROSITA", "INSTRUME": "merged", "APEDX": 162.0}
    path = write_image(tmp_path / "map.fits", radii, wcs, [table("EEF", EEF=shares)], **cards)
    return load_field(np.zeros((3240, 3240), np.int32), psf=path, wcs=wcs).layers[0].psf


@pytest.mark.parametrize("axis", [(108, 108), (117.7, 102.6), (100.1, 111.2)])
def test_one_erosita_pointing_has_its_psf_out_to_the_rim_and_not_that_of_the_slew(tmp_path, axis):
    def half_radius(y, x):
        off_axis = np.hypot(y - axis[0], x - axis[1])
        return np.where(off_axis < 31, erosita_radius(off_axis), 14.0 * (y < axis[0]))

    psf = apetool_psf(tmp_path, half_radius)
    for arcmin in (0, 12, 18, 24, 30):
        for angle in np.arange(7):
            y, x = 15 * (axis + arcmin * np.array([np.sin(angle), np.cos(angle)]))
            assert 4 * radius_of(psf_at(psf, x, y), 0.5) == pytest.approx(erosita_radius(arcmin), rel=0.1)


@pytest.mark.parametrize("axis", [(108, 108), (117.7, 102.6)])
def test_an_erosita_map_is_stretched_about_its_own_axis(tmp_path, axis):
    def half_radius(y, x):
        off_axis = np.hypot(y - axis[0], x - axis[1])
        return (off_axis < 31) * erosita_radius(off_axis)

    psf = apetool_psf(tmp_path, half_radius)
    for angle in np.arange(7):
        y, x = 15 * (axis + 26 * np.array([np.sin(angle), np.cos(angle)]))
        there = psf_at(psf, x, y)
        assert there.ratio == pytest.approx(2.25, rel=0.06)
        assert abs(np.cos(there.angle - angle)) < 0.16


def test_a_mosaic_of_erosita_pointings_keeps_the_psf_of_each_node(tmp_path):
    def half_radius(y, x):
        """The mean of two pointings, weighted by their vignetted exposures."""
        off_axis = np.array([np.hypot(y - 105, x - 92), np.hypot(y - 112, x - 125)])
        exposure = (off_axis < 31) / (1 + (off_axis / 20) ** 2)
        return (exposure * erosita_radius(off_axis)).sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-9)

    psf = apetool_psf(tmp_path, half_radius)
    for x in 10.8 * np.arange(7, 14):
        assert 4 * radius_of(psf_at(psf, 15 * x, 1620), 0.5) == pytest.approx(half_radius(108, x), rel=0.15)
        assert not isinstance(psf_at(psf, 15 * x, 1620), StretchedPSF)


def test_a_grid_of_stamps_changes_in_small_steps():
    psf = psf_of(np.array([[gaussian(31, sigma) for sigma in (2, 2.5, 3)]] * 2))
    zones = psf.zones(np.arange(300.0), np.full(300, 50.0))
    sizes = np.array([width(one.stamp()) for one in zones.psfs])[zones.index]
    np.testing.assert_allclose(sizes[[10, 150, 290]], (2, 2.5, 3), rtol=0.04)
    assert np.all(sizes[1:] / sizes[:-1] < 1.1)


RADII = np.linspace(0, 200, 401) / 3600
SIGMAS = np.array([24.0, 12.0]) / 3600  # at 1 and 100 GeV


def tables(form):
    density = np.exp(-0.5 * (RADII / SIGMAS[:, None]) ** 2)
    if form == "gtpsf":
        return [table("PSF", Energy=[1e3, 1e5], Psf=density), table("THETA", Theta=RADII)]
    axes = {
        "ENERG_LO": [[5e-4, 0.05]],
        "ENERG_HI": [[2e-3, 0.2]],
        "THETA_LO": [[0.0, 0.1, 0.2]],
        "THETA_HI": [[0.0, 0.1, 0.2]],
    }
    sigma = SIGMAS * np.array([[1], [1], [1.5]])
    values = {
        "table": {
            "RAD_LO": [RADII[:-1]],
            "RAD_HI": [RADII[1:]],
            "RPSF": [np.exp(-0.5 * ((RADII[1:] - RADII[1] / 2)[:, None, None] / sigma) ** 2)],
        },
        "king": {"SIGMA": [sigma], "GAMMA": [sigma * 0 + 1000]},
        "3gauss": {
            "SIGMA_1": [sigma / 9],
            "SIGMA_2": [sigma],
            "SIGMA_3": [sigma * 0],
            "AMPL_2": [sigma * 0 + 1e3],
            "AMPL_3": [sigma * 0],
        },
    }
    return [table("POINT SPREAD FUNCTION", **axes, **values[form])]


@pytest.mark.parametrize("form", ["gtpsf", "table", "king", "3gauss"])
def test_each_band_gets_its_own_row_of_a_radial_table(tmp_path, form):
    fits.HDUList([fits.PrimaryHDU(), *tables(form)]).writeto(tmp_path / "psf.fits")
    cube = write_image(
        tmp_path / "cube.fits", np.ones((3, *SHAPE), np.int16), WCS, [ebounds(0.9e6, 1e6, 1e8, 2e8)]
    )
    soft, _, hard = (layer.psf for layer in load_field(cube, psf=tmp_path / "psf.fits").layers)
    if form != "gtpsf":
        assert radius_of(psf_at(hard, 299, 199), 0.5) == pytest.approx(1.177 * 4.5, rel=0.06)
        soft, hard = psf_at(soft, 150, 100), psf_at(hard, 150, 100)
    assert (radius_of(soft, 0.5), radius_of(hard, 0.5)) == pytest.approx((1.177 * 6, 1.177 * 3), rel=0.03)


@pytest.mark.parametrize(
    ("telescope", "camera", "core", "slope"),
    [("XMM", "EPN", 6.18, 1.5), ("xmm-newton", "emos2", 4.72, 1.457), ("SWIFT", "XRT", 5.8, 1.55)],
)
def test_default_models_are_the_calibrations_king_profiles_on_axis(tmp_path, telescope, camera, core, slope):
    field = load_field(write_image(tmp_path / "a.fits", COUNTS, WCS, TELESCOP=telescope, INSTRUME=camera))
    psf = field.layers[0].psf
    psf = psf_at(psf, 150, 100) if hasattr(psf, "zones") else psf
    radii = np.array([0, 2, 10, 50.0])
    np.testing.assert_allclose(
        psf.density(radii),
        (slope - 1) / (np.pi * (core / 4) ** 2) * (1 + (4 * radii / core) ** 2) ** -slope,
        rtol=0.05,
    )
    assert "approximate model of" in field.notes[0]


def test_chandras_model_widens_away_from_the_pointing(tmp_path):
    ra, dec = map(float, WCS.all_pix2world(20, 30, 0))
    path = write_image(
        tmp_path / "a.fits", COUNTS, WCS, TELESCOP="CHANDRA", INSTRUME="ACIS", RA_PNT=ra, DEC_PNT=dec
    )
    psf = load_field(path).layers[0].psf
    for arcmin in (0, 10, 15):
        published = 0.43 - 0.1 * arcmin + 0.05 * arcmin**2
        assert 4 * radius_of(psf_at(psf, 20 + 15 * arcmin, 30), 0.5) == pytest.approx(published, rel=0.12)
    assert len(psf.field.psfs) < 60


@pytest.mark.parametrize("row", INSTRUMENTS, ids=lambda row: row.name)
def test_every_instruments_rows_are_ordered_and_can_be_king_profiles(row):
    offsets, half, most = np.transpose(row.psf)
    assert offsets[0] == 0
    assert np.all(np.diff(offsets) > 0)
    assert np.all(most / half > np.sqrt(np.log(10) / np.log(2)))


def test_fermis_model_follows_the_band_in_the_header_and_needs_one(tmp_path):
    cards, wcs = {"TELESCOP": "GLAST", "INSTRUME": "LAT"}, sky(SHAPE, 360)
    with pytest.raises(InputError, match="has no band"):
        load_field(write_image(tmp_path / "a.fits", COUNTS, wcs, **cards))
    psf = (
        load_field(
            write_image(tmp_path / "a.fits", COUNTS, wcs, DSTYP1="ENERGY", DSVAL1="9900:10100", **cards)
        )
        .layers[0]
        .psf
    )
    # Half the photons of a gtpsf table at 10 GeV lie within 0.099°.
    assert radius_of(psf, 0.5) == pytest.approx(0.99, rel=0.05)


def test_erositas_axis_is_the_middle_of_its_round_field(tmp_path):
    y, x = np.indices(SHAPE)
    wcs, seen = sky(SHAPE, 24), np.hypot(x - 110, y - 90) < 31 * 60 / 24
    path = write_image(
        tmp_path / "a.fits",
        COUNTS * seen,
        wcs,
        TELESCOP="eROSITA",
        INSTRUME="merged",
        RA_PNT=150.0,
        DEC_PNT=2.0,
    )
    assert load_field(path, exposure=seen).layers[0].psf.centre == pytest.approx((110, 90), abs=1)


def test_the_manual_has_each_instruments_radius_on_axis():
    manual = (Path(__file__).parents[2] / "docs/instruments.md").read_text()
    for row in INSTRUMENTS:
        assert re.search(rf"^\| {re.escape(row.name)} \| {row.psf[0][1]:g}″", manual, re.MULTILINE), row.name
