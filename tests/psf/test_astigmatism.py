"""Off-axis PSFs against traced rays, and their direction however an image lies."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

import gpumf
from gpumf.io.field import load_field
from gpumf.psf.stretched import StretchedPSF
from tests.detection.test_backends_agree import assert_same_rows
from tests.io.made_files import psf_at, sky, write_image
from tests.psf.wolter import MIRRORS, ROWS, axis_ratio, traced, traced_psf

AXIS = {"RA_PNT": 150.0, "DEC_PNT": 2.0}
XMM = {"TELESCOP": "XMM", "INSTRUME": "EMOS1", **AXIS}
EROSITA = {"TELESCOP": "eROSITA", "INSTRUME": "merged", **AXIS}
CHANDRA = {"TELESCOP": "CHANDRA", "INSTRUME": "ACIS", **AXIS}
SHAPE = (512, 512)
ONES = np.ones(SHAPE, np.int32)


@pytest.mark.parametrize("name", MIRRORS)
def test_the_table_is_what_the_rays_give(name):
    # The last row only carries the stretch to the edge of the field.
    for arcmin, ratio, _ in ROWS[name].astigmatism[:-1]:
        assert axis_ratio(traced_psf(name, arcmin)) == pytest.approx(ratio, rel=0.03), arcmin


def stretch_on_sky(path, wcs, arcmin, degrees, **options):
    """At this offset and position angle from the axis: ln(axis ratio) · exp(2i · the long axis's angle)."""
    place = SkyCoord(150, 2, unit="deg").directional_offset_by(degrees * u.deg, arcmin * u.arcmin)
    x, y = wcs.world_to_pixel(place)
    psf = psf_at(load_field(path, **options).layers[0].psf, x, y)
    if not isinstance(psf, StretchedPSF):
        return 0
    tip = wcs.pixel_to_world(x + np.cos(psf.angle), y + np.sin(psf.angle))
    return np.log(psf.ratio) * np.exp(2j * place.position_angle(tip).rad)


def laid(turn, mirrored):
    wcs = sky(SHAPE, 4, turn=turn)
    wcs.wcs.cdelt = wcs.wcs.cdelt * [-1 if mirrored else 1, 1]
    return wcs


@pytest.mark.parametrize(("turn", "mirrored"), [(0, False), (70, False), (200, True)])
def test_xmm_is_round_on_its_axis_and_drawn_out_across_the_radius(tmp_path, turn, mirrored):
    wcs = laid(turn, mirrored)
    path = write_image(tmp_path / "a.fits", ONES, wcs, **XMM)
    assert stretch_on_sky(path, wcs, 2, 40) == 0
    for degrees in range(5, 360, 50):
        across = -np.log(1.9) * np.exp(2j * np.radians(degrees))
        assert abs(stretch_on_sky(path, wcs, 12, degrees) - across) < 0.26


@pytest.mark.parametrize(("roll", "turn", "mirrored"), [(0, 0, False), (100, 70, False), (237, 200, True)])
def test_chandras_long_axis_turns_at_half_the_rate_and_with_the_roll(tmp_path, roll, turn, mirrored):
    wcs = laid(turn, mirrored)
    path = write_image(tmp_path / "a.fits", ONES, wcs, ROLL_PNT=roll, **CHANDRA)
    for degrees in range(5, 360, 50):
        turning = np.log(2.2) * np.exp(1j * np.radians(degrees + 158 - roll))
        assert abs(stretch_on_sky(path, wcs, 4, degrees) - turning) < 0.26


def test_visits_at_other_rolls_share_their_templates(tmp_path):
    def forms(roll):
        path = write_image(tmp_path / "a.fits", ONES, sky(SHAPE), ROLL_PNT=roll, **CHANDRA)
        return set(load_field(path).layers[0].psf.zones(*np.indices(SHAPE, float)).psfs)

    assert len(set.union(*map(forms, range(0, 360, 37)))) < 1.5 * len(forms(0))


@pytest.mark.parametrize("cards", [{}, {"ROLL_PNT": "Merged"}, {"ROLL_PNT": 20.0, "OBS_ID": "Merged"}])
def test_merged_chandra_visits_keep_only_the_mirrors_own_stretch(tmp_path, cards):
    wcs = sky(SHAPE)
    path = write_image(tmp_path / "a.fits", ONES, wcs, **cards, **CHANDRA)
    assert stretch_on_sky(path, wcs, 4, 90) == 0
    assert stretch_on_sky(path, wcs, 12, 90) == pytest.approx(np.log(1.25), abs=0.03)


@pytest.mark.parametrize(("others", "stretch"), [([], np.log(2.2)), ([(100, 150), (400, 380)], 0)])
def test_a_chandra_map_is_stretched_unless_it_is_a_mosaic(tmp_path, others, stretch):
    wcs, (y, x) = sky(SHAPE), np.indices(SHAPE)
    arcmin = np.min([np.hypot(x - column, y - row) for column, row in [(255.5, 255.5), *others]], axis=0) / 15
    radii = write_image(
        tmp_path / "map.fits", 0.45 + 0.04 * arcmin**2, wcs, BUNIT="arcsec", ECF=0.5, **CHANDRA
    )
    path = write_image(tmp_path / "a.fits", ONES, wcs, ROLL_NOM=10.0, **CHANDRA)
    assert abs(stretch_on_sky(path, wcs, 4, 0, psf=radii)) == pytest.approx(stretch, abs=0.05)


def test_an_image_that_does_not_say_where_its_axis_is_stays_round(tmp_path):
    path = write_image(tmp_path / "a.fits", ONES, sky(SHAPE), TELESCOP="XMM", INSTRUME="EPN")
    assert stretch_on_sky(path, sky(SHAPE), 12, 0) == 0


def test_a_psf_that_the_user_gives_and_a_survey_stay_round(tmp_path):
    wcs = sky(SHAPE, 8)
    path = write_image(tmp_path / "a.fits", ONES, wcs, **EROSITA)
    assert load_field(path, psf="king:3,2").layers[0].psf == gpumf.KingPSF(3, 2)
    survey = write_image(tmp_path / "b.fits", ONES, wcs, OBS_MODE="SURVEY", **EROSITA)
    assert not hasattr(load_field(survey).layers[0].psf, "zones")


def ring_of_sources(path, name, cards, arcmin, counts, side, seed=0):
    """Twelve traced sources on 4″ pixels, over 0.1 counts in each; and their places, as x + iy."""
    rng = np.random.default_rng(seed)
    image, outward = rng.poisson(0.1, (side, side)), np.exp(2j * np.pi * (np.arange(12) + rng.random()) / 12)
    places = (side - 1) / 2 * (1 + 1j) + 15 * arcmin * outward
    for place, way in zip(places, outward, strict=True):
        along, across = traced(name, arcmin, rng, 10 * counts + 1000)[:, :counts] / 4
        photons = place + (along + 1j * across) * way
        image += np.histogram2d(photons.imag, photons.real, [np.arange(side + 1) - 0.5] * 2)[0].astype(int)
    return write_image(path, image.astype(np.int32), sky((side, side)), **cards), places


@pytest.mark.parametrize(
    ("name", "cards", "arcmin", "side"), [("XMM-Newton MOS", XMM, 13, 512), ("eROSITA", EROSITA, 28, 1000)]
)
def test_a_bright_source_at_the_rim_is_one_row_with_all_its_counts(tmp_path, name, cards, arcmin, side):
    path, places = ring_of_sources(tmp_path / "a.fits", name, cards, arcmin, 10_000, side)
    found = gpumf.detect(path, background=0.1, false_sources=0.01).catalog
    assert len(found) == 12
    assert np.abs(places[:, None] - found["x"].value - 1j * found["y"].value).min(axis=1).max() < 0.5
    np.testing.assert_allclose(found["counts"], 10_000, rtol=0.05)


def test_numba_gives_the_rows_of_numpy(tmp_path):
    path, _ = ring_of_sources(tmp_path / "a.fits", "XMM-Newton MOS", XMM, 11, 100, 400)
    assert len(assert_same_rows(path, background=0.1)) >= 12
