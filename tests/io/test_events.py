"""Event lists are binned as a histogram would bin them."""

import gzip

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import gpumf
from gpumf import InputError
from gpumf.io import event_tables
from gpumf.io.event_columns import read_events
from gpumf.io.field import load_field
from gpumf.io.fits_files import opened
from gpumf.io.good_times import in_good_times, merged, read_good_times
from tests.io.made_files import sky, write_events, write_image

RNG = np.random.default_rng(2)
X, Y = RNG.uniform(0.5, 60.5, (2, 3000)).round(3)
ENERGY = RNG.uniform(0.2, 8, 3000).round(3)
WCS = sky((60, 60), arcsec=2)


def read(path, **options):
    return gpumf.read(path, **{"psf": "gaussian:2"} | options)


def histogram(x, y, observation, wcs=WCS):
    """The counts by way of the sky, with astropy and NumPy alone."""
    x, y = observation.wcs.world_to_pixel(wcs.pixel_to_world(x - 1, y - 1))
    return np.histogram2d(y, x, [np.arange(side + 1) - 0.5 for side in observation.counts.shape[-2:]])[0]


@pytest.mark.parametrize("bin", [None, 3, "4", 0.7, "5arcsec"])
def test_pixel_events_land_where_the_wcs_puts_them(tmp_path, bin):
    x, y = X + 1e-4, Y + 1e-4
    observation = read(write_events(tmp_path / "e.fits", {"x": x, "Y": y}, WCS, name="Photons"), bin=bin)
    assert observation.counts.sum() == len(X)
    np.testing.assert_array_equal(observation.counts, histogram(x, y, observation))


@pytest.mark.parametrize("centre", [(0.0, 10.0), (200.0, 89.995)])
def test_angles_are_projected_even_across_zero_and_the_pole(tmp_path, centre):
    wcs = sky((60, 60), 2, centre)
    ra, dec = wcs.all_pix2world(X, Y, 1)
    observation = read(write_events(tmp_path / "e.fits", {"ra": ra, "dec": dec}), psf="gaussian:4arcsec")
    assert observation.counts.sum() == len(X)
    assert max(observation.counts.shape) < 80
    np.testing.assert_array_equal(observation.counts, histogram(X, Y, observation, wcs))


@pytest.mark.parametrize("turn", [0, 20])
def test_events_are_binned_on_the_grid_of_the_exposure_map(tmp_path, turn):
    exposure = write_image(tmp_path / "x.fits", np.ones((20, 25)), sky((20, 25), 3.3, (150.001, 2), turn))
    observation = read(write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, WCS), exposure=exposure)
    assert observation.counts.shape == (20, 25)
    np.testing.assert_array_equal(observation.counts, histogram(X, Y, observation))


def test_whole_number_positions_leave_no_moire(tmp_path):
    x, y = np.random.default_rng(3).integers(1, 61, (2, 200_000), dtype=np.int16)
    counts = read(write_events(tmp_path / "e.fits", {"X": x, "Y": y}, WCS), bin=1.5).counts
    assert counts.var() / counts.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / counts.size))


@pytest.mark.parametrize(
    ("telescope", "camera", "column", "values"),
    [
        ("CHANDRA", "ACIS", "energy", ENERGY * 1e3),
        ("XMM", "EPN", "PI", ENERGY * 1e3),
        ("eROSITA", "merged", "PI", ENERGY * 1e3),
        ("SWIFT", "XRT", "PI", ENERGY * 100),
        ("ROSAT", "PSPCB", "PI", ENERGY * 100),
        ("NuSTAR", "FPMB", "PI", (ENERGY - 1.6) / 0.04),
        ("GLAST", "LAT", "ENERGY", ENERGY / 1e3),
        ("H.E.S.S.", "", "ENERGY", ENERGY / 1e9),
        ("NEW", "", "Energy", ENERGY),
    ],
)
def test_energy_is_in_kev_for_every_mission(tmp_path, telescope, camera, column, values):
    path = write_events(
        tmp_path / "e.fits", {"X": X, "Y": Y, column: values}, WCS, TELESCOP=telescope, INSTRUME=camera
    )
    assert read(path, energy="2.0005:4.0005", bin=1).counts.sum() == np.sum(
        (ENERGY > 2.0005) & (ENERGY < 4.0005)
    )


@pytest.mark.parametrize(
    "energy",
    ["0.3:2", "300eV:2keV", "300:2000eV", (0.3, 2), ["0.3:2"], "0.3:1,1:2", "0.3:1:2", [(0.3, 1), (1, 2)]],
)
def test_a_range_holds_both_its_ends_and_no_event_twice(tmp_path, energy):
    columns = {"X": X[:6], "Y": Y[:6], "PI": np.array([29, 30, 100, 150, 200, 201], np.int32)}
    path = write_events(tmp_path / "e.fits", columns, WCS, TELESCOP="SWIFT", INSTRUME="XRT")
    assert sum(layer.counts.sum() for layer in load_field(path, energy=energy).layers) == 4


@pytest.mark.parametrize(
    ("dtype", "null", "cards"),
    [
        ("f4", np.nan, {}),
        ("i2", -1, {}),
        ("i4", 999, {"TNULL1": 999}),
        ("i4", 5000, {"TLMIN1": 1, "TLMAX1": 61}),
        ("u2", 0, {}),
    ],
)
def test_events_with_no_position_are_left_out(tmp_path, dtype, null, cards):
    x, y = (np.append(np.ceil(axis), [null] * 9).astype(dtype) for axis in (X, Y))
    field = load_field(write_events(tmp_path / "e.fits", {"X": x, "Y": y}, WCS, **cards), psf="gaussian:2")
    assert (field.layers[0].counts.sum(), field.shape) == (len(X), (61, 61))
    assert field.notes[0].endswith("no position are left out: 9")


def test_a_far_stray_does_not_stretch_the_image(tmp_path):
    path = write_events(tmp_path / "e.fits", {"X": np.append(X, 3e6), "Y": np.append(Y, 9e5)}, WCS)
    assert max(read(path).counts.shape) < 100


def test_xmm_events_outside_the_field_of_view_are_left_out(tmp_path):
    flags = np.where(np.arange(len(X)) < 100, 0x10000, 4).astype(np.int32)
    path = write_events(
        tmp_path / "e.fits", {"X": X, "Y": Y, "FLAG": flags}, WCS, TELESCOP="XMM", INSTRUME="EMOS2"
    )
    assert read(path).counts.sum() == len(X) - 100


def test_events_count_while_any_chip_is_on_and_times_keep_their_precision(tmp_path):
    time = 7e8 + np.arange(len(X)) * 1e-3
    gtis = [
        ("STDGTI01", [(7e8, 7e8 + 0.9995)]),
        ("STDGTI02", [(7e8 + 0.5, 7e8 + 1.4995), (7e8 + 2.8995, 8e8)]),
    ]
    path = write_events(tmp_path / "e.fits", {"X": X, "Y": Y, "Time": time}, WCS, gtis)
    assert read(path).counts.sum() == 1600
    with opened(path) as file:
        table = event_tables.FitsEvents(file, file.hdus[1])
        events = read_events(table, read_good_times(file, table.header), energies=False, times=True)
    np.testing.assert_array_equal(events.time, np.delete(time, np.s_[1500:2900]))
    assert len(events.good_times) == 2


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(1, 5)), min_size=1),
    st.lists(st.integers(-2, 40)),
    st.booleans(),
)
def test_good_times_agree_with_a_direct_test(intervals, times, ordered):
    intervals = np.cumsum(intervals, axis=1, dtype=float)
    times = np.array(sorted(times) if ordered else times, float)
    direct = [any(start <= time <= stop for start, stop in intervals) for time in times]
    assert in_good_times(times, merged(intervals)).tolist() == direct


ROWS = list(zip(X, Y, ENERGY, strict=True))


def lines(form, head):
    return "\n".join([head, *(form.format(*row) for row in ROWS)]) + "\n"


TEXTS = {
    "plain": lines("{},{},{}", "x,y,energy").encode(),
    "excel": lines("{};{};{}", "X;Y;Energy (keV)")
    .replace(".", ",")
    .replace("\n", "\r\n")
    .encode("utf-8-sig"),
    "utf-16 tabs": lines("{}\t{}\t{}", "X\tY\tENERGY").encode("utf-16"),
    "spaces": lines("  {}   {} {}", "# X Y of my photons\n\n# x y energy").encode(),
    "title and blanks": (
        lines('"{}","{}",{},a b,', 'Photons,,,,\n,,,,\n"x","y",energy_kev,note,') + ",,,,\n\n"
    ).encode(),
    "gzip": gzip.compress(lines("{},{},{}", "x,y,energy").encode()),
}


@pytest.mark.parametrize("way", TEXTS)
def test_a_text_table_keeps_its_own_pixels_however_it_was_saved(tmp_path, way):
    (tmp_path / "e.csv").write_bytes(TEXTS[way])
    counts = read(tmp_path / "e.csv", energy="1:3").counts
    chosen = (ENERGY >= 1) & (ENERGY <= 3)
    np.testing.assert_array_equal(
        counts, np.histogram2d(Y[chosen], X[chosen], [np.arange(n + 1) - 0.5 for n in counts.shape])[0]
    )


def test_an_ecsv_table_gives_its_units_and_instrument(tmp_path):
    ra, dec = np.radians(WCS.all_pix2world(X, Y, 1))
    meta = {"telescop": "Swift", "instrume": "XRT"}
    Table(
        [ra, dec, ENERGY * 1e3], names=["RA", "Dec", "energy"], units=["rad", "rad", "eV"], meta=meta
    ).write(tmp_path / "e.ecsv")
    observation = gpumf.read(tmp_path / "e.ecsv", energy="2.0005:9")
    np.testing.assert_array_equal(observation.counts, histogram(X[ENERGY > 2], Y[ENERGY > 2], observation))
    assert "Swift" in str(observation.psf)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "columns X and Y or RA and DEC"),
        ("x,y\n", "no events"),
        ("x,y\n1,2\n3,four\n", "line 3 .*'four' in the column Y"),
        ("x,y\n1,5,2,5\n", "4 values for 2 columns"),
        ("x,y\nnan,1\n", "have no position"),
        ("ra,dec\n10,20\n", "as an angle"),
    ],
)
def test_a_bad_text_table_is_refused(tmp_path, text, cause):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "e.csv")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"energy": "50:90"}, r"no events at 50-90 keV; its energies are 0\.2\d*-(7\.9|8)"),
        ({"energy": "2:1"}, "LOW:HIGH"),
        ({"energy": "soft"}, "LOW:HIGH"),
        ({"energy": "1:3,2:4"}, "overlap"),
        ({"psf": None}, "no PSF model for its instrument, NEWSAT CAM; give one"),
        ({"bin": 1e-4}, "over the limit .* larger bin"),
        ({"bin": "1e-300arcsec"}, "over the limit"),
        ({"bin": 0}, "positive"),
    ],
)
def test_bad_options_get_the_cause_and_the_remedy(tmp_path, options, cause):
    path = write_events(
        tmp_path / "e.fits", {"X": X, "Y": Y, "ENERGY": ENERGY}, WCS, TELESCOP="NEWSAT", INSTRUME="CAM"
    )
    with pytest.raises(InputError, match=cause):
        read(path, **options)


def test_events_and_a_map_of_different_skies_are_refused(tmp_path):
    exposure = write_image(tmp_path / "x.fits", np.ones((9, 9)), sky((9, 9), centre=(330, -2)))
    with pytest.raises(InputError, match=r"x\.fits covers a different part of the sky .*180\.0°"):
        read(write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, WCS), exposure=exposure)


def test_the_default_pixel_suits_the_psf_unless_an_option_is_in_pixels(tmp_path):
    def arcsec(path, **options):
        return load_field(path, **options).pixel_scale

    path = write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, WCS, TELESCOP="SWIFT", INSTRUME="XRT")
    assert arcsec(path, psf="gaussian:10arcsec") == pytest.approx(6)
    assert arcsec(path) == pytest.approx(4)
    assert arcsec(path, psf="gaussian:3") == arcsec(path, background=0.1) == pytest.approx(2)
    path = write_events(
        tmp_path / "e.fits", {"X": X, "Y": Y}, sky((60, 60), 0.05), TELESCOP="XMM", INSTRUME="EPN"
    )
    with pytest.warns(gpumf.GpumfWarning, match="give bin too"):
        assert 4 < arcsec(path, background=0.1) < 6


def test_a_wcs_puts_a_plain_table_on_the_sky(tmp_path):
    observation = read(write_events(tmp_path / "e.fits", {"X": X - 0.9999, "Y": Y - 0.9999}), wcs=WCS, bin=2)
    np.testing.assert_array_equal(observation.counts, histogram(X + 1e-4, Y + 1e-4, observation))


def test_a_timing_mode_gives_a_warning(tmp_path):
    with pytest.warns(gpumf.GpumfWarning, match="one axis only"):
        read(write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, WCS, DATAMODE="WINDOWED"))


@pytest.mark.parametrize(
    "card", [b"TFIELDS =                   91", b"TFORM1  = 'what'", b"TTYPE3  =                    0"]
)
def test_a_damaged_table_header_is_refused_in_one_line(tmp_path, card):
    path = write_events(tmp_path / "e.fits", {"X": X, "Y": Y, "ENERGY": ENERGY}, WCS)
    content = path.read_bytes()
    at = content.index(card[:9])
    path.write_bytes(content[:at] + card.ljust(80) + content[at + 80 :])
    with pytest.raises(InputError, match=r"^\S*e\.fits .*damaged.*$"):
        read(path)
