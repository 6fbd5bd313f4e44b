"""What is known of each instrument. A new one is a new row; docs/instruments.md explains the sources."""

import re
from dataclasses import dataclass, replace
from typing import Any

from gpumf.io import headers


@dataclass(frozen=True)
class Instrument:
    name: str
    telescope: str  # patterns for the start of TELESCOP, INSTRUME and OBS_MODE, less punctuation
    camera: str
    # King profiles, as (arcmin off axis, arcsec that hold 50% of the counts, arcsec that hold 90%).
    psf: tuple[tuple[float, float, float], ...]
    source: str  # of the PSF
    mode: str = ""
    # A second King profile that is the same everywhere: its share of the counts, core in arcsec, and slope.
    second: tuple[float, float, float] | None = None
    # The PSF's axis ratio, as (arcmin off axis, across the line from the axis, turning at half its rate).
    # The first ratio is from tests/psf/wolter.py.
    astigmatism: tuple[tuple[float, float, float], ...] = ()
    # The second lies along that line where the line's position angle is this many degrees less the roll.
    node: float | None = None
    # Scattering widens the PSF by √(1 + (E / knee)^−1.6), with the knee in keV.
    knee: float | None = None
    pixel: float | None = None  # arcsec in a sky pixel of the event list
    # The event list's energy column, the keV in one unit of it, and the keV at its zero.
    energy: tuple[str, float, float] | None = None
    area: float | None = None  # rough effective area in cm² at 1.5 keV, which weights cameras
    field: float | None = None  # arcmin off axis beyond which events are mostly misreconstructed
    disc: float | None = None  # arcmin in radius of a round field whose centre the header may misplace
    outside: tuple[str, int] | None = None  # the column and bit that mark events outside the field of view
    # Where bright sources leave streaks: the columns across and along the readout, and of the chip.
    readout: tuple[str, str, str] | None = None
    # The readout's direction on a north-up image is sign · keyword + degrees.
    roll: tuple[str, int, float] | None = None


_ACIS = Instrument(
    "Chandra ACIS",
    "CHANDRA|AXAF|CXO",
    "ACIS",
    psf=(
        (0, 0.43, 1.1), (1.5, 0.44, 1.15), (3, 0.7, 1.75), (5, 1.4, 3.4), (8.5, 3.3, 7.4),
        (12, 6.4, 14), (16, 11.6, 25), (20, 18.4, 39), (25, 29, 60),
    ),
    source="Feigelson's fit to mkpsf radii, widened to suit ACIS-S sources; Gaetz's wings of Her X-1",
    second=(0.06, 2.0, 1.3),
    astigmatism=(
        (1, 1, 1), (2, 1, 1.43), (3, 1, 2.04), (4, 1, 2.22), (6, 1.07, 1.9),
        (8.5, 1.14, 1.6), (13, 1.28, 1.37),
    ),
    node=158,
    pixel=0.492,
    energy=("ENERGY", 1e-3, 0),
    area=500,
    readout=("CHIPX", "CHIPY", "CCD_ID"),
    roll=("ROLL_NOM", -1, 0),
)  # fmt: skip
_MOS = Instrument(
    "XMM-Newton MOS",
    "XMM",
    "(EPIC|E)?MOS|M[12]",
    psf=((0, 8.9, 58.4), (5, 8.9, 58.4), (15, 12.5, 64)),
    source="the on-axis King fit of the early calibration; growth off axis estimated",
    astigmatism=((0, 1, 1), (6, 1.24, 1), (9, 1.49, 1), (12, 1.9, 1), (15, 2.63, 1), (18, 2.63, 1)),
    pixel=0.05,
    energy=("PI", 1e-3, 0),
    area=400,
    outside=("FLAG", 0x10000),
    readout=("RAWX", "RAWY", "CCDNR"),
    roll=("PA_PNT", 1, 90),
)
_PN = replace(
    _MOS,
    name="XMM-Newton pn",
    camera="E?PN|EPICPN",
    psf=((0, 10.7, 61.5), (5, 10.7, 61.5), (15, 15, 68)),
    area=1200,
    roll=("PA_PNT", 1, 0),
)
_PSPC = Instrument(
    "ROSAT PSPC",
    "ROSAT",
    "PSPC",
    psf=((0, 13.5, 32), (10, 21, 48), (20, 44, 90), (30, 74, 145), (40, 110, 210), (57, 180, 345)),
    source="estimated",
    pixel=0.5,
    energy=("PI", 0.01, 0),
    area=200,
)
_EROSITA = Instrument(
    "eROSITA",
    "(SRG)?EROSITA|SRG$",
    "(?!ART)",
    psf=((0, 9, 29), (5, 9.5, 30), (15, 13.5, 42), (26, 28, 67), (31, 35, 78)),
    source="the eSASS PSF map of a pointed observation",
    astigmatism=(
        (0, 1, 1), (10, 1.16, 1), (18, 1.5, 1), (22, 1.82, 1), (26, 2.25, 1), (30, 2.94, 1), (32.5, 3, 1),
    ),
    pixel=0.05,
    energy=("PI", 1e-3, 0),
    area=1300,
    disc=31,
)  # fmt: skip
_CHERENKOV = Instrument(
    "H.E.S.S.",
    "HESS",
    "",
    psf=((0, 305, 830), (90, 305, 830), (120, 337, 1030), (150, 405, 1100)),
    source="the table of a public Crab run, at 1 TeV",
    energy=("ENERGY", 1e9, 0),
    field=150,
)

# The first row that matches is taken.
INSTRUMENTS = (
    _ACIS,
    replace(
        _ACIS, name="Chandra HRC", camera="HRC", pixel=0.1318, energy=None, area=200, readout=None, roll=None
    ),
    _MOS,
    _PN,
    replace(
        _PN, name="XMM-Newton EPIC", camera="EPIC", source="that of pn", area=2000, readout=None, roll=None
    ),
    replace(
        _EROSITA,
        name="eROSITA (scanning)",
        mode="SURVEY|SCAN|SLEW",
        psf=((0, 15, 52),),
        astigmatism=(),
        disc=None,
        source="estimated",
    ),
    _EROSITA,
    Instrument(
        "Swift XRT",
        "SWIFT",
        "XRT",
        psf=((0, 9.2, 46.7),),
        source="the on-axis King fit of the early calibration",
        pixel=2.357,
        energy=("PI", 0.01, 0),
        area=110,
    ),
    Instrument(
        "NuSTAR",
        "NUSTAR",
        "",
        psf=((0, 38, 95),),
        source="the profile of a point source 1′ off axis",
        second=(0.22, 12, 2),
        pixel=2.458,
        energy=("PI", 0.04, 1.6),
        area=400,
    ),
    replace(
        _PSPC,
        name="ROSAT PSPC (survey)",
        mode="SURVEY|SCAN",
        psf=((0, 113, 241),),
        second=(0.33, 37, 2),
        source="the mean of the pointed model over the field",
    ),
    _PSPC,
    Instrument(
        "ROSAT HRI",
        "ROSAT",
        "HRI",
        psf=((0, 3, 10), (5, 3.3, 11), (10, 6, 17), (15, 13, 30), (20, 26, 55)),
        source="estimated",
        pixel=0.5,
        area=80,
    ),
    Instrument(
        "Fermi-LAT",
        "GLAST|FERMI",
        "LAT|$",
        psf=((0, 205, 980),),
        source="a gtpsf table of Pass 8 source events, and the mission's scaling with energy",
        knee=1.56e7,
        energy=("ENERGY", 1e3, 0),
    ),
    _CHERENKOV,
    replace(_CHERENKOV, name="MAGIC", telescope="MAGIC", source="that of H.E.S.S.", field=120),
    replace(_CHERENKOV, name="VERITAS", telescope="VERITAS", source="that of H.E.S.S.", field=120),
    replace(
        _CHERENKOV,
        name="CTA",
        telescope="CTA",
        psf=((0, 150, 400), (240, 260, 700)),
        source="estimated",
        field=240,
    ),
)


def identify(header: Any) -> Instrument | None:
    words = [
        re.sub("[^A-Z0-9]", "", headers.text(header, *keys).upper())
        for keys in (("TELESCOP", "MISSION"), ("INSTRUME", "DETNAM"), ("OBS_MODE",))
    ]
    for row in INSTRUMENTS:
        if all(map(re.match, (row.telescope, row.camera, row.mode), words)):
            return row
    return None
