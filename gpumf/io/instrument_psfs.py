"""The PSF to use when none is given."""

from functools import cache
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.fits_files import FitsFile
from gpumf.io.instruments import Instrument, identify
from gpumf.io.psf_tables import stored_table
from gpumf.psf.mapped import king_through
from gpumf.psf.tabulated import ProfileTable

# Profiles between two rows of an instrument, which is enough to interpolate them linearly.
BETWEEN_ROWS = 6
# Radii of a tabulated model, in units of its smallest half-counts radius.
RADII = np.append(0, np.geomspace(0.02, 3e4, 700))
# Energies in keV at which a PSF that depends on them is tabulated.
ENERGIES = np.geomspace(3e4, 1e9, 28)


def default_psf(file: FitsFile | None, header: Any, name: str) -> tuple[ProfileTable, str]:
    """The table in the file itself, or else the model of its instrument; and a note that says which."""
    table = None if file is None else stored_table(FitsFile(name, file.hdus, None, file.stream))
    if table is not None:
        return table, f"no PSF given: using the PSF table in {name}"
    instrument = identify(header)
    if instrument is None:
        named = " ".join(filter(None, (headers.text(header, key) for key in ("TELESCOP", "INSTRUME"))))
        cause = f"there is no PSF model for its instrument, {named}" if named else "it names no instrument"
        raise InputError(f"{name} needs a PSF, as {cause}; give one, such as --psf gaussian:2 or a FITS file")
    varying = ", wider off axis" if len(instrument.psf) > 1 else ""
    return model_of(instrument), f"no PSF given: using an approximate model of {instrument.name}{varying}"


@cache
def model_of(instrument: Instrument) -> ProfileTable:
    rows = np.array(instrument.psf, float)
    places = np.arange((len(rows) - 1) * BETWEEN_ROWS + 1) / BETWEEN_ROWS
    offsets = np.interp(places, range(len(rows)), rows[:, 0])
    sizes = np.exp([np.interp(offsets, rows[:, 0], np.log(rows[:, column])) for column in (1, 2)]).T
    radii = RADII * sizes.min()
    energies = np.ones(1) if instrument.knee is None else ENERGIES
    growth = np.ones(1) if instrument.knee is None else np.hypot(1, (energies / instrument.knee) ** -0.8)
    kings = [king_through(np.array([0.5, 0.9]), pair) for pair in sizes]
    density = np.array([[_king(radii, core * factor, slope) for core, slope in kings] for factor in growth])
    if instrument.second is not None:
        share, core, slope = instrument.second
        density = (1 - share) * density + share * _king(radii, core, slope)
    return ProfileTable(
        f"model of {instrument.name}", energies, offsets * 60, radii, density, instrument.astigmatism
    )


def _king(radii: FloatArray, core: float, slope: float) -> FloatArray:
    return (slope - 1) / (np.pi * core**2) * (1 + (radii / core) ** 2) ** -slope
