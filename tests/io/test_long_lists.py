"""The compiled and threaded ways with a long event list give what the plain ones do."""

import threading

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import gpumf
from gpumf.io import binning, event_columns, event_grids, event_tables, events, pixels
from gpumf.io.grid import Grid
from gpumf.io.options import Options
from gpumf.io.threads import in_threads
from gpumf.io.timed_inputs import read_timed
from gpumf.io.zenithal import zenithal
from tests.io.made_files import sky, write_events, write_image

RNG = np.random.default_rng(5)
# A sixth of the events fall in one pixel, which takes it past a byte several times.
X, Y = np.concatenate([RNG.uniform(0.5, 60.5, (2, 5000)), np.full((2, 1000), 30.1)], axis=1)
ENERGY = RNG.integers(2, 80, len(X)) / 10
WCS = sky((60, 60), arcsec=2)
RA, DEC = WCS.all_pix2world(X, Y, 1)
TIME = np.arange(len(X), dtype=float)
FLAG = np.where(RNG.random(len(X)) < 0.1, 0x10000, 4).astype(np.int32)
LISTS = {
    "floats": {"X": np.float32(X), "Y": np.float32(Y), "ENERGY": np.float32(ENERGY)},
    "integers": {"X": np.int16(X + 0.5), "Y": np.int16(Y + 0.5), "PI": np.int16(ENERGY * 1000), "FLAG": FLAG},
    "degrees": {"RA": RA, "DEC": np.where(FLAG > 4, np.nan, DEC), "ENERGY": ENERGY},
}


@pytest.mark.parametrize("kind", LISTS)
@pytest.mark.parametrize("energy", [None, "0.5:2:7"])
@pytest.mark.parametrize("turned", [False, True])
def test_long_lists_are_binned_like_short_ones(tmp_path, monkeypatch, kind, energy, turned):
    gtis = [("GTI", [(0, 999), (1500, 1e4)])]
    wcs = None if kind == "degrees" else WCS
    path = write_events(
        tmp_path / "e.fits", LISTS[kind] | {"TIME": TIME}, wcs, gtis, TELESCOP="XMM", INSTRUME="EPN"
    )
    exposure = write_image(tmp_path / "x.fits", np.ones((20, 25)), sky((20, 25), 3.3, turn=20))
    options = {"energy": energy} | ({"exposure": exposure} if turned else {"bin": "4arcsec"})
    monkeypatch.setattr(binning, "CHUNK", 2500)
    short = gpumf.read(path, **options)
    for module in (binning, event_columns, event_grids, events):
        monkeypatch.setattr(module, "LONG_LIST", 0)
    for module, name, value in (
        (event_grids, "CHUNK", 900),
        (pixels, "SHARED_PIXELS", 900),
        (pixels, "CHUNK", 300),
        (event_tables, "WINDOW", 5000),
        (event_tables, "PIECE", 700),
    ):
        monkeypatch.setattr(module, name, value)
    long = gpumf.read(path, **options)
    assert short.counts.max() > 256 or turned
    np.testing.assert_array_equal(long.counts, short.counts)
    assert long._origin.notes == short._origin.notes


def test_dropping_events_leaves_a_users_own_columns_alone(monkeypatch):
    monkeypatch.setattr(event_columns, "LONG_LIST", 0)
    table = {"X": np.where(FLAG > 4, np.nan, X), "Y": Y.copy(), "TIME": TIME.copy()}
    assert read_timed(table, Options(psf="gaussian:2"))[0].counts.sum() == np.sum(FLAG == 4)
    np.testing.assert_array_equal([table["Y"], table["TIME"]], [Y, TIME])


@pytest.mark.parametrize(
    ("kinds", "centre", "arcsec"),
    [
        (("RA---TAN", "DEC--TAN"), (0.0, -30.0), 0.5),
        (("RA---TAN", "DEC--TAN"), (200.0, 89.99), 4),
        (("RA---STG", "DEC--STG"), (180.0, 10.0), 360),
        (("GLON-TAN", "GLAT-TAN"), (0.0, 0.0), 180),
    ],
)
def test_the_compiled_projection_is_astropys(kinds, centre, arcsec):
    wcs = sky((600, 600), arcsec, centre, 25, kinds)
    place = wcs.pixel_to_world(10 * X, 10 * Y).icrs
    formula = zenithal(Grid((600, 600), wcs), "icrs")
    for ra in (place.ra.deg, place.ra.wrap_at("180d").deg):
        np.testing.assert_allclose(formula.pixels(ra, place.dec.deg), (10 * X, 10 * Y), atol=1e-6)


def test_the_far_side_of_the_sky_is_not_on_a_tangent_plane():
    far = SkyCoord([330.0], [-2.0], unit="deg")
    assert np.isnan(zenithal(Grid((60, 60), WCS), "icrs").pixels(far.ra.deg, far.dec.deg)).all()


def test_other_projections_are_left_to_astropy():
    assert zenithal(Grid((60, 60), sky((60, 60), 180, kinds=("RA---AIT", "DEC--AIT"))), "icrs") is None


@pytest.mark.parametrize("threads", [1, 3])
def test_numba_num_threads_sets_the_threads_that_read(monkeypatch, threads):
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
    together = threading.Barrier(threads, timeout=30)

    def work(start):
        together.wait()
        return start, threading.get_ident()

    starts, workers = zip(*in_threads(work, range(12)), strict=True)
    assert starts == tuple(range(12))
    assert len(set(workers)) == threads
    assert (threading.get_ident() in workers) == (threads == 1)
