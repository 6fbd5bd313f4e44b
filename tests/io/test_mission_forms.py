"""Files in the forms that the missions' own tools and archives give them."""

import subprocess

import numpy as np
import pytest
from astropy.io import fits

import gpumf
from gpumf import GpumfWarning, InputError
from gpumf.io.field import load_field
from gpumf.io.fits_files import unpacking
from gpumf.io.instruments import identify
from tests.io.made_files import sky, table, write_events, write_image
from tests.io.test_psf_files import radius_of

RNG = np.random.default_rng(8)
SHAPE = (200, 200)
WCS = sky(SHAPE)
X, Y = RNG.uniform(0.5, 200.5, (2, 60_000))
ROWS, COLUMNS = np.indices(SHAPE) + 1


def read(path, **options):
    return gpumf.read(path, **{"psf": "gaussian:2"} | options)


def compressed(content, widest, clear_at=None):
    """What Unix ``compress`` writes, emptying its table whenever that has ``clear_at`` entries."""
    fresh = {bytes([byte]): byte for byte in range(256)} | {None: 256}
    codes, word, width, runs = dict(fresh), b"", 9, [(9, [])]
    for byte in (content[at : at + 1] for at in range(len(content))):
        if word + byte in codes:
            word += byte
            continue
        runs[-1][1].append(codes[word])
        if len(codes) >= 1 << width and width < widest:
            width += 1
            runs.append((width, []))
        if len(codes) < 1 << widest:
            codes[word + byte] = len(codes)
        if len(codes) == clear_at:
            runs[-1][1].append(256)
            codes, width = dict(fresh), 9
            runs.append((width, []))
        word = byte
    runs[-1][1].append(codes[word])
    packed = b"\x1f\x9d" + bytes([0x80 | widest])
    for width, run in runs:
        for at in range(0, len(run), 8):
            group = run[at : at + 8]
            size = -(-len(group) * width // 8) if run is runs[-1][1] else width
            packed += sum(code << width * place for place, code in enumerate(group)).to_bytes(size, "little")
    return packed


@pytest.mark.parametrize(("widest", "clear_at"), [(16, None), (12, None), (16, 3003)])
def test_a_file_from_unix_compress_is_read_as_gzip_reads_it(tmp_path, widest, clear_at):
    plain = write_events(tmp_path / "bas.fits", {"X": X[:20_000], "Y": Y[:20_000]}, WCS, name="STDEVT")
    path = tmp_path / "bas.fits.Z"
    path.write_bytes(compressed(plain.read_bytes(), widest, clear_at))
    with unpacking(path) as stream:
        assert stream.read() == plain.read_bytes()
    assert subprocess.run(["gzip", "-dc", path], capture_output=True).stdout == plain.read_bytes()
    np.testing.assert_array_equal(read(path).counts, read(plain).counts)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize("as_image", [False, True])
def test_photons_cut_to_a_circle_are_searched_only_there(tmp_path, as_image):
    inside = np.hypot(X - 100, Y - 100) < 70
    exposure = write_image(tmp_path / "x.fits", np.full(SHAPE, 1e4), WCS)
    path = write_events(tmp_path / "e.fits", {"X": X[inside], "Y": Y[inside]}, WCS)
    if as_image:
        path = write_image(tmp_path / "i.fits", read(path, exposure=exposure).counts, WCS)
    observation, distance = read(path, exposure=exposure), np.hypot(COLUMNS - 100, ROWS - 100)
    assert observation.valid[distance < 67].all()
    assert not observation.valid[distance > 71].any()
    background = gpumf.detect(observation).background
    assert np.mean(background[(distance > 62) & (distance < 67)]) == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("photons", [100, 1000, 30_000])
def test_a_vignetted_field_is_not_taken_for_a_cut_one(tmp_path, photons):
    def vignetting(x, y):
        return np.exp(-0.5 * (np.hypot(x - 100, y - 100) / 45) ** 2)

    seen = np.flatnonzero(RNG.random(len(X)) < vignetting(X, Y))[:photons]
    exposure = write_image(tmp_path / "x.fits", vignetting(COLUMNS, ROWS), WCS)
    path = write_events(tmp_path / "e.fits", {"X": X[seen], "Y": Y[seen]}, WCS)
    assert read(path, exposure=exposure).valid is None


def test_an_exposure_cube_is_taken_at_the_energies_of_the_events(tmp_path):
    planes = np.multiply.outer([1.0, 3.0, 9.0], np.ones(SHAPE))
    exposure = write_image(tmp_path / "x.fits", planes, WCS, [table("ENERGIES", Energy=[1e2, 1e3, 1e4])])
    energy = np.where(np.arange(len(X)) % 4, 1e2, 1e4)
    path = write_events(tmp_path / "e.fits", {"X": X, "Y": Y, "ENERGY": energy}, WCS, units={"ENERGY": "MeV"})
    np.testing.assert_allclose(read(path, exposure=exposure).exposure, 0.75 * 1 + 0.25 * 9, rtol=1e-5)
    with pytest.raises(InputError, match=r"x\.fits depends on energy.*give its energy range"):
        read(write_image(tmp_path / "i.fits", np.ones(SHAPE), WCS), exposure=exposure)


@pytest.mark.parametrize(("dec", "own_grid"), [(5, False), (60, True)])
def test_events_are_not_binned_on_the_stretched_pixels_of_an_all_sky_map(tmp_path, dec, own_grid):
    all_sky = sky((180, 360), 3600, (0, 0), kinds=("RA---CAR", "DEC--CAR"))
    exposure = write_image(tmp_path / "x.fits", np.full((180, 360), 3e10), all_sky)
    ra, decs = sky(SHAPE, 200, (2, dec)).all_pix2world(X, Y, 1)
    path = write_events(tmp_path / "ft1.fits", {"RA": ra, "DEC": decs})
    observation = read(path, psf="gaussian:0.3deg", exposure=exposure)
    assert (observation.counts.shape != (180, 360)) == own_grid
    assert observation.counts.sum() == len(X)
    np.testing.assert_allclose(observation.exposure[observation.counts > 0], 3e10, rtol=1e-5)


def test_chandras_outlines_of_its_chips_are_a_mask(tmp_path):
    x, y = np.zeros((2, 3, 7))
    x[0, :5], y[0, :5] = 0.5 + np.array([[20, 90, 90, 20, 20], [30, 30, 170, 170, 30]])
    x[1], y[1] = 0.5 + np.array([[110, 180, 180, 110, *[np.nan] * 3], [30, 30, 170, 170, *[np.nan] * 3]])
    x[2, 0], y[2, 0] = 50, 100
    shapes = np.array([b"Polygon", b"Polygon", b"!Circle"])
    columns = {"X": x, "Y": y, "SHAPE": shapes, "R": [[0, 0], [0, 0], [10.5, 0]]}
    fov = write_events(tmp_path / "fov1.fits", columns, WCS, name="FOV")
    expected = (np.abs(np.abs(COLUMNS - 100.5) - 45) < 35) & (np.abs(ROWS - 100.5) < 70)
    expected &= np.hypot(COLUMNS - 50, ROWS - 100) > 10.5
    events = write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, WCS)
    np.testing.assert_array_equal(read(events, valid=fov, bin=1).valid, expected)
    # An image with no physical pixels still gets the chips, through the sky.
    image = write_image(tmp_path / "i.fits", np.ones((100, 100)), sky((100, 100), 8))
    assert read(image, valid=fov).valid[20:40, :].sum(axis=1).tolist() == [70] * 20


def test_a_mask_that_records_regions_beside_it_is_still_a_mask(tmp_path):
    regions = table("REGION", SHAPE=np.array([b"CIRCLE"]), X=[9.0], Y=[9.0], R=[3.0])
    mask = write_image(tmp_path / "m.fits", np.uint8(ROWS > 50), WCS, [regions])
    np.testing.assert_array_equal(gpumf.Observation(ROWS, "gaussian:2", valid=mask).valid, ROWS > 50)


TURNED = sky(SHAPE, turn=25)
MATRIX = {f"{i + 1}_{j + 1}": TURNED.wcs.pc[i, j] for i in (0, 1) for j in (0, 1)}


@pytest.mark.parametrize(
    ("wcs", "cards"),
    [
        (WCS, {f"TP{key}": value for key, value in MATRIX.items()}),
        (WCS, {f"TPC{key}": value for key, value in MATRIX.items()}),
        (WCS, {f"TCD{key}": value * WCS.wcs.cdelt[int(key[0]) - 1] for key, value in MATRIX.items()}),
        (None, {**TURNED.to_header(), "AXLEN1": 200, "AXLEN2": 200}),
    ],
)
def test_a_lists_wcs_may_be_a_matrix_or_that_of_an_image(tmp_path, wcs, cards):
    observation = read(write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, wcs, **cards), bin=1)
    assert observation.wcs.pixel_to_world(5, 9).separation(TURNED.pixel_to_world(5, 9)).arcsec < 1e-3


@pytest.mark.parametrize("mode", ["SURVEY", "SCAN"])
def test_rosats_survey_has_one_psf_all_over_its_tile(tmp_path, mode):
    cards = {"TELESCOP": "ROSAT", "INSTRUME": "PSPCC", "OBS_MODE": mode}
    path = write_image(tmp_path / "im1.fits", np.ones((512, 512), np.int16), sky((512, 512), 45), **cards)
    assert 45 * radius_of(load_field(path).layers[0].psf, 0.5) == pytest.approx(84, rel=0.03)


@pytest.mark.parametrize(
    ("camera", "name"), [("EPIC", "EPIC"), ("EPIC-PN", "pn"), ("EPIC MOS1", "MOS"), ("EMOS2", "MOS")]
)
def test_xmms_cameras_are_known_however_they_are_called(camera, name):
    assert identify({"TELESCOP": "XMM-Newton", "INSTRUME": camera}).name == f"XMM-Newton {name}"


def test_a_band_of_blank_energies_is_refused(tmp_path):
    with pytest.raises(InputError, match="all blank"):
        read(write_events(tmp_path / "e.fits", {"X": X, "Y": Y, "ENERGY": X * np.nan}, WCS), energy="1:2")


def test_a_camera_that_was_off_has_an_empty_gti_and_text_tables_are_read(tmp_path):
    def text_table(name, **columns):
        fields = [fits.Column(key, "F12.4", array=np.array(values, float)) for key, values in columns.items()]
        return fits.TableHDU.from_columns(fields, name=name)

    events = text_table("EVENTS", X=X[:100], Y=Y[:100], TIME=np.arange(100))
    gtis = [table("GTI1", START=np.zeros(0), STOP=np.zeros(0)), text_table("GTI2", START=[10], STOP=[49])]
    assert read(write_image(tmp_path / "e.fits", None, None, [events, *gtis])).counts.sum() == 40


def test_a_grating_gets_a_warning(tmp_path):
    with pytest.warns(GpumfWarning, match="through the HETG"):
        read(write_events(tmp_path / "e.fits", {"X": X, "Y": Y}, WCS, GRATING="HETG"))
