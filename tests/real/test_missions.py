"""Observations as their missions deliver them, against what is known of each field."""

import re

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import gpumf
from gpumf import Flag, GpumfWarning, InputError

FIVE_SIGMA = 2.87e-7
CAMERAS = ("pn", "mos1", "mos2")


def rows(data, **options):
    return gpumf.detect(data, pfa=FIVE_SIGMA, **options).catalog


def pixels_apart(x, y, catalog):
    """[listed source, row]"""
    return np.hypot(
        np.subtract.outer(np.asarray(x), catalog["x"].value),
        np.subtract.outer(np.asarray(y), catalog["y"].value),
    )


def arcsec_apart(listed, catalog):
    return listed.reshape(-1, 1).separation(SkyCoord(catalog["ra"], catalog["dec"])).arcsec


@pytest.fixture(scope="module")
def xmm_jointly(data):
    """Pixels from each listed source to each row, and which of the sources are points."""
    lines = [line for line in (data / "xmm/sources.reg").read_text().splitlines() if "ellipse" in line]
    x, y = np.array([re.findall(r"[\d.]+", line)[:2] for line in lines], float).T - 1
    counts, exposures = (
        [data / f"xmm/{camera}-{kind}.fits.gz" for camera in CAMERAS] for kind in ("counts", "exposure")
    )
    return pixels_apart(x, y, rows(counts, exposure=exposures)), np.array(
        ["color" not in line for line in lines]
    )


def test_xmm_cameras_jointly_find_the_listed_sources(xmm_jointly):
    apart, points = xmm_jointly
    assert points.sum() == 29
    assert np.sum(apart[points].min(axis=1) < 3) >= 24


def test_xmm_cameras_jointly_give_few_other_rows(xmm_jointly):
    assert np.sum(xmm_jointly[0].min(axis=0) > 3) <= 6


def test_mos1_events_are_its_image_and_give_the_same_sources(data):
    exposure = data / "xmm/mos1-exposure.fits.gz"
    events = gpumf.read(data / "xmm/mos1-events.fits.gz", energy="0.5:2", exposure=exposure)
    np.testing.assert_array_equal(events.counts, fits.getdata(data / "xmm/mos1-counts.fits.gz"))
    from_events, from_image = rows(events), rows(data / "xmm/mos1-counts.fits.gz", exposure=exposure)
    assert len(from_events) == len(from_image) >= 10
    assert pixels_apart(from_image["x"], from_image["y"], from_events).min(axis=1).max() < 0.1


def test_erosita_with_its_psf_map_agrees_with_esass(data):
    maps = {"psf": "psfmap", "background": "background", "valid": "detmask"}
    found = rows(
        data / "erosita/counts.fits.gz",
        **{key: data / f"erosita/{name}.fits.gz" for key, name in maps.items()},
    )
    esass = fits.getdata(data / "erosita/esass-catalog.fits.gz", 1)
    apart = arcsec_apart(SkyCoord(esass["RA"], esass["DEC"], unit="deg"), found)
    points = (esass["DET_LIKE_1"] > 10) & (esass["EXT"] == 0)
    assert points.sum() == 135
    assert np.sum(apart[points].min(axis=1) < 15) >= 115
    assert np.sum(apart.min(axis=0) > 15) <= 20


def test_the_truncated_erosita_file_is_refused(data):
    with pytest.raises(InputError, match=r"events-truncated\.fits\.gz is truncated.*again"):
        gpumf.read(data / "erosita/events-truncated.fits.gz")


@pytest.fixture(scope="module")
def fermi_cubes(data):
    maps = {"psf": "psf-cube", "background": "background-cube", "exposure": "exposure"}
    return rows(
        data / "fermi/counts-cube.fits.gz",
        index=2.5,
        **{key: data / f"fermi/{name}.fits.gz" for key, name in maps.items()},
    )


def test_fermi_cubes_find_the_3fhl_sources(data, fermi_cubes):
    listed = Table.read(data / "fermi/3fhl-sources.csv")
    apart, points = pixels_apart(listed["x"], listed["y"], fermi_cubes), listed["extended"] == 0
    assert np.sum(apart[points].min(axis=1) < 2) >= 14
    assert np.sum((apart[points].min(axis=0) > 2) & (apart[~points].min(axis=0) > 12)) <= 2


def test_the_gammapy_dataset_gives_the_bright_rows_of_the_cubes(data, fermi_cubes):
    found = rows(data / "fermi/gammapy-dataset.fits.gz", index=2.5)
    inside = (np.abs(fermi_cubes["x"] - 199.5) < 175) & (np.abs(fermi_cubes["y"] - 99.5) < 75)
    bright = fermi_cubes[inside & (fermi_cubes["significance"] > 8)]
    assert len(bright) >= 4
    assert pixels_apart(bright["x"], bright["y"], found).min(axis=1).max() < 0.5
    assert found["rate"].unit.is_equivalent("ct / (cm2 s)") or found["rate"].unit.is_equivalent("1 / (cm2 s)")


def test_fermi_events_on_the_grid_of_the_maps_are_the_cube(data):
    cube, bands = (fits.getdata(data / "fermi/counts-cube.fits.gz", hdu) for hdu in (0, "EBOUNDS"))
    edges = [float(edge) for edge in (*bands["E_MIN"], bands["E_MAX"][-1])]
    counts = gpumf.read(
        data / "fermi/events.fits.gz", energy=edges, background=data / "fermi/background-cube.fits.gz"
    ).counts
    # The cube was binned in the list's L and B, which lie 1.8″ from its RA and DEC: 1.4% of the photons move.
    assert np.abs(counts - cube).sum() < 2 * 0.02 * cube.sum()


@pytest.mark.parametrize("with_exposure", [False, True])
def test_swift_gives_both_listed_sources(data, with_exposure):
    found = rows(
        data / "swift/events.evt.gz", exposure=data / "swift/exposure.exp.gz" if with_exposure else None
    )
    listed = SkyCoord(["01h26m57.165s +33d07m27.142s", "01h27m30.469s +33d02m44.225s"])
    assert arcsec_apart(listed, found).min(axis=1).max() < 8
    assert len(found) <= 3


@pytest.mark.parametrize(
    ("name", "ra", "dec", "arcsec"),
    [("nustar/fpma-events.evt.gz", 234.011, -57.817, 6), ("hess/crab-events.fits.gz", 83.633, 22.014, 150)],
)
def test_a_list_with_one_source_gives_one_row(data, name, ra, dec, arcsec):
    assert arcsec_apart(SkyCoord(ra, dec, unit="deg"), rows(data / name)).item() < arcsec


def test_the_nustar_image_that_is_gzipped_unannounced_gives_its_source(data):
    found = rows(data / "nustar/fpma-sky.img")
    assert arcsec_apart(SkyCoord(234.011, -57.817, unit="deg"), found)[0, 0] < 6
    assert len(found) <= 2


def test_a_tilted_chandra_chip_has_no_rows_along_its_edges(data):
    path = data / "chandra/sparse-events.fits.gz"
    found, events = rows(path), fits.getdata(path, 1)
    sky = np.column_stack([events["x"], events["y"], np.ones(len(events))])
    to_chip = np.linalg.lstsq(sky, np.column_stack([events["chipx"], events["chipy"]]).astype(float))[0]
    corner = np.floor(sky.min(axis=0)[:2] + 0.5)
    chip = np.column_stack([found["x"] + corner[0], found["y"] + corner[1], np.ones(len(found))]) @ to_chip
    # The rim is 6% of the chip, and may hold its share of the sources.
    on_rim = np.abs(chip - 512.5).max(axis=1) > 496
    assert 25 < len(found) < 60
    assert on_rim.sum() <= 3


@pytest.fixture(scope="module")
def orion(data):
    return rows(data / "chandra/orion-events.fits.gz")


def test_orions_flaring_stars_are_found(orion):
    stars = SkyCoord(
        [83.80980, 83.81227, 83.81790, 83.82422], [-5.38813, -5.37747, -5.38786, -5.38759], unit="deg"
    )
    assert arcsec_apart(stars, orion).min(axis=1).max() < 1


THETA_1C = SkyCoord(83.81860, -5.38968, unit="deg")


def test_orions_piled_up_core_is_one_row(orion):
    assert np.sum(arcsec_apart(THETA_1C, orion) < 3) == 1


def test_faint_rows_on_orions_streak_are_flagged(orion):
    core = orion[arcsec_apart(THETA_1C, orion).argmin()]
    # The streak is plain in a picture of the events, 6.5° to the left of straight up.
    across = (orion["x"] - core["x"]) * np.cos(np.radians(6.5)) + (orion["y"] - core["y"]) * np.sin(
        np.radians(6.5)
    )
    on_streak = (np.abs(across) < 1.5) & (orion["y"] > core["y"] + 30) & (orion["counts"] < 30)
    assert np.all(orion["flags"][on_streak] & Flag.STREAK)
    assert np.sum(orion["flags"] & Flag.STREAK > 0) < 0.15 * len(orion)


def test_rosats_cluster_is_one_extended_row_and_masked_counts_give_a_warning(data):
    with pytest.warns(GpumfWarning, match="1,458 counts"):
        found = rows(data / "rosat/counts.fits.gz", exposure=data / "rosat/exposure.fits.gz")
    cluster = found[found["counts"].argmax()]
    assert cluster["flags"] & Flag.EXTENDED
    near = found[pixels_apart(cluster["x"], cluster["y"], found) < 30]
    assert np.sum(near["flags"] & Flag.ON_GLOW == 0) == 1


def test_rosats_background_may_be_a_hair_below_zero(data):
    background = data / "rosat/particle-background.fits.gz"
    observation = gpumf.read(data / "rosat/counts.fits.gz", background=background)
    np.testing.assert_array_equal(observation.background, np.maximum(fits.getdata(background), 0))
