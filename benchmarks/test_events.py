"""Ten million events are read and binned in about the time that astropy takes to load their columns."""

import subprocess
import sys
import timeit

import numpy as np
import pytest
from astropy.io import fits

import gpumf
from tests.io.made_files import sky, tilted_chip, write_events

EVENTS = 10_000_000
USED = ("x", "y", "time", "energy")
# Peak resident memory beyond the imports. ru_maxrss would start from that of the parent.
PEAK = """
import re, sys, gpumf.io.reader, gpumf.io.tally, astropy.wcs, scipy.ndimage, numpy as np
kib = lambda key: int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
one = np.zeros(1, np.float32)
gpumf.io.tally.Tally((1, 1, 1)).add(one, one, (1.0, 1.0, 0.0, 0.0), one, np.zeros((1, 2), np.float32))
before = kib("VmRSS")
gpumf.read(sys.argv[1], energy="0.5:7")
print(1024 * (kib("VmHWM") - before))
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A tilted array of Chandra's size, evenly lit: no list is harder on the cache."""
    rng = np.random.default_rng(0)
    x, y = np.float32(tilted_chip(rng, EVENTS, 2048, centre=4096))
    columns = {
        "x": x,
        "y": y,
        "time": np.sort(rng.uniform(0, 1e5, EVENTS)),
        "energy": rng.uniform(300, 9000, EVENTS).astype(np.float32),
        "pha": np.zeros((EVENTS, 4), np.int32),
    }
    gtis = [("GTI", [(0, 4e4), (4e4, 1e5)])]
    path = tmp_path_factory.mktemp("events") / "events.fits"
    yield write_events(path, columns, sky((8192, 8192), 0.492), gtis, TELESCOP="CHANDRA", INSTRUME="ACIS")
    path.unlink()


def astropy_columns(path, names=USED):
    with fits.open(path) as hdus:
        return [hdus[1].data[name].astype(hdus[1].data[name].dtype.newbyteorder("=")) for name in names]


@pytest.mark.parametrize("bin", [None, 4])
def test_reading_and_binning_against_astropys_loading(benchmark, capsys, path, bin):
    observation = benchmark.pedantic(
        lambda: gpumf.read(path, energy="0.5:7", bin=bin), rounds=7, warmup_rounds=1
    )
    energy = astropy_columns(path)[-1]
    assert observation.counts.sum() == np.sum((energy >= 500) & (energy <= 7000))
    ours, peer = benchmark.stats["min"], min(timeit.repeat(lambda: astropy_columns(path), number=1, repeat=7))
    with capsys.disabled():
        print(
            f"\n10 million events onto {observation.counts.shape}: {ours * 1e3:.0f} ms, "
            f"{ours / peer:.2f}x astropy's {peer * 1e3:.0f} ms (target: at most 2x)"
        )


def test_a_list_in_ra_and_dec_against_astropys_loading(benchmark, capsys, tmp_path):
    """Each event is projected twice: to find the extent of the image, and to be counted."""
    rng = np.random.default_rng(1)
    east, north = tilted_chip(rng, EVENTS, 0.7)
    time, energy = np.sort(rng.uniform(0, 1e5, EVENTS)), np.float32(rng.uniform(300, 9000, EVENTS))
    columns = {"RA": 150 + east, "DEC": 2 + north, "TIME": time, "PI": energy}
    path = write_events(tmp_path / "events.fits", columns, None, [("GTI", [(0, 1e5)])], TELESCOP="eROSITA")
    observation = benchmark.pedantic(lambda: gpumf.read(path, energy="0.5:7"), rounds=7, warmup_rounds=1)
    peer = min(timeit.repeat(lambda: astropy_columns(path, columns), number=1, repeat=7))
    path.unlink()
    assert observation.counts.sum() == np.sum((energy >= 500) & (energy <= 7000))
    with capsys.disabled():
        print(f"\n10 million events in RA and Dec: {benchmark.stats['min'] / peer:.2f}x astropy's loading")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_against_the_columns_used(capsys, path):
    peak = int(subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True).stdout)
    ratio = peak / sum(column.nbytes for column in astropy_columns(path))
    with capsys.disabled():
        print(f"\n10 million events: {peak / 1e6:.0f} MB, {ratio:.2f}x the columns used (target: at most 3x)")
    assert ratio <= 3
