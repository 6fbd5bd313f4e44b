"""Building the catalog is part of every search, so it must be a small part of the quickest."""

import timeit

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.wcs import WCS

from gpumf.api.catalog import catalog_rows, search_header
from gpumf.detection.measurements import Measurements
from gpumf.io.field import load_field


@pytest.mark.parametrize("sources", [20, 1000])
def test_catalog_against_plain_astropy(benchmark, capsys, sources):
    wcs = WCS({"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CDELT1": -0.05, "CDELT2": 0.05})
    field = load_field(np.ones((200, 400), int), psf="gaussian:2", exposure=np.ones((200, 400)), wcs=wcs)
    rng = np.random.default_rng(0)
    found = Measurements(**{name: rng.uniform(0, 100, sources) for name in Measurements.__annotations__})

    def plain():
        sky = SkyCoord.from_pixel(found.x, found.y, wcs).icrs
        return Table({**vars(found), "ra": sky.ra.deg, "dec": sky.dec.deg})

    catalog = benchmark(lambda: catalog_rows(found, field, search_header(field)).table())
    np.testing.assert_allclose(catalog["dec"], plain()["dec"], atol=1e-8)
    ours, peer = benchmark.stats["min"], min(timeit.repeat(plain, number=1, repeat=30))
    with capsys.disabled():
        print(f"\ncatalog of {sources}: {1e3 * ours:.2f} ms, {peer / ours:.1f}x SkyCoord and a bare Table")
