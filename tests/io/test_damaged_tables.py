"""A table with a bad header gives one line that names its file, or else is read as if it were whole."""

import re

import numpy as np
import pytest
from astropy.io import fits

import gpumf
from gpumf import InputError
from gpumf.io.field import load_field
from gpumf.io.positions import read_positions
from tests.io.made_files import ebounds, sky, table, write_events, write_image
from tests.io.test_psf_files import tables

WCS = sky((20, 20))
CUBE = np.ones((2, 20, 20), np.int32)
X, Y = np.random.default_rng(0).uniform(1, 20, (2, 400))
SHARES = np.array([0.5, 0.8])
# Every first column below has 8-byte floats. These are no format, or of another width or kind.
FORMS = ["what", "", "E", "3D", "8A", "8L", "64X", "C", "PD()", "0D", "D99", "99999999999999D"]


def events(path):
    write_events(path, {"X": X, "Y": Y, "TIME": X}, WCS, [("GTI", [(0, 5), (10, 30)])])
    return lambda: gpumf.read(path, psf="gaussian:2").counts


def cube(path):
    write_image(path, CUBE, WCS, [ebounds(1, 2, 5)])
    return lambda: [layer.weight for layer in load_field(path, psf="gaussian:2").layers]


def exposure(path):
    write_image(path, np.cumsum(CUBE, axis=0), WCS, [table("ENERGIES", Energy=[1e3, 1e4])])
    return lambda: gpumf.Observation(CUBE[0], "gaussian:2", exposure=path, energy="1GeV:5GeV").exposure


def psf_from(path):
    def stamp():
        psf = load_field(gpumf.Observation(CUBE[0], path, wcs=WCS, energy="1GeV:5GeV")).layers[0].psf
        return getattr(psf, "psfs", [psf])[0].stamp()

    return stamp


def radii(path):
    write_image(path, np.cumsum(CUBE, axis=0), WCS, [table("EEF", EEF=SHARES)])
    return psf_from(path)


def gtpsf(path):
    return psf_from(write_image(path, None, None, tables("gtpsf")))


def gadf(path):
    return psf_from(write_image(path, None, None, tables("king")))


def positions(path):
    write_image(path, None, None, [table("SOURCES", RA=[150.0, 150.001], DEC=[2.0, 2.001])])
    return lambda: read_positions(path, WCS).ra


TABLES = [(events, 1), (events, 2), (cube, 1), (exposure, 1), (radii, 1), (gtpsf, 1), (gtpsf, 2), (gadf, 1)]
TABLES += [(positions, 1)]


def spoil(path, hdu, key, value):
    """Overwrite or add one card, as astropy would refuse to."""
    with fits.open(path) as hdus:
        start = hdus[hdu].fileinfo()["hdrLoc"]
    content = bytearray(path.read_bytes())
    cards = range(start, len(content), 80)
    at = next(at for at in cards if content[at : at + 8].strip() in (key.encode(), b"END"))
    if content[at : at + 3] == b"END":
        content[at + 80 : at + 160] = content[at : at + 80]
    content[at : at + 80] = f"{key:8}= {value}".ljust(80).encode()
    path.write_bytes(content)


@pytest.mark.parametrize(("make", "hdu"), TABLES)
def test_a_column_of_the_wrong_format_is_refused_in_one_line(tmp_path, make, hdu):
    for form in FORMS:
        read = make(tmp_path / "t.fits")
        spoil(tmp_path / "t.fits", hdu, "TFORM1", f"'{form}'")
        with pytest.raises(InputError, match=r"^[^\n]*t\.fits[^\n]*$"):
            read()


def value_or_message(read):
    try:
        return read()
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(("make", "hdu"), TABLES)
def test_other_junk_is_refused_or_changes_nothing(tmp_path, make, hdu):
    junk = [("TFORM1", "7"), ("TFIELDS", "91"), ("TDIM1", "'(7,9'"), ("TDIM1", "'(7,9)'"), ("TNULL1", "'a'")]
    for key, value in [*junk, ("TSCAL1", "'a'"), ("TZERO1", "'a'"), ("TDISP1", "3"), ("THEAP", "'a'")]:
        read = make(tmp_path / "t.fits")
        whole = read()
        spoil(tmp_path / "t.fits", hdu, key, value)
        outcome = value_or_message(read)
        if isinstance(outcome, str):
            assert re.fullmatch(r".*t\.fits.*", outcome)
        else:
            np.testing.assert_array_equal(outcome, whole, key)


def test_the_message_names_the_table_and_the_keyword(tmp_path):
    read = events(tmp_path / "t.fits")
    spoil(tmp_path / "t.fits", 2, "TFORM2", "'what'")
    with pytest.raises(InputError, match="table GTI: TFORM2 is 'what'"):
        read()


def test_a_damaged_table_that_is_not_needed_does_no_harm(tmp_path):
    path = write_image(tmp_path / "t.fits", CUBE[0], WCS, [table("BADPIX", RAWX=[1.0])])
    spoil(path, 1, "TFORM1", "'what'")
    assert gpumf.read(path, psf="gaussian:2").counts.sum() == 400
