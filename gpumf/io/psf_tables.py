"""PSFs stored as radial tables: Fermi's gtpsf, the three GADF forms, and gammapy's."""

from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.energy import column_in_kev
from gpumf.io.fits_files import FitsFile
from gpumf.io.fits_tables import column_names, column_numbers, column_unit
from gpumf.psf.tabulated import ProfileTable

_ARCSEC = {"arcsec": 1.0, "arcmin": 60.0, "deg": 3600.0, "rad": 206264.806, "mas": 1e-3}
# Radii in units of the narrowest σ at which a formula is tabulated.
_STEPS = np.append(0, np.geomspace(0.02, 1000, 500))
_ON_AXIS = np.zeros(1)


def stored_table(file: FitsFile) -> ProfileTable | None:
    """The radial table of a file, if it has one."""
    for hdu in file.hdus if file.chosen is None else [file.chosen]:
        columns = set(column_names(hdu))
        if {"ENERGY", "PSF"} <= columns and file.find("THETA") is not None:
            read = _gtpsf
        elif {"ENERG_LO", "THETA_LO"} <= columns and columns & {"RPSF", "GAMMA", "SIGMA_1"}:
            read = _gadf
        elif hdu.name.upper() == "PSF" and file.find("PSF_BANDS") is not None:
            read = _gammapy
        else:
            continue
        try:
            return _table(file.name, *read(file, hdu))
        except InputError:
            raise
        except (KeyError, ValueError, IndexError):
            raise InputError(
                f"the PSF table in {file.name} lacks a column, or its axes do not fit it"
            ) from None
    return None


def _table(
    name: str, energies: FloatArray, offsets: FloatArray, radii: FloatArray, density: FloatArray
) -> ProfileTable:
    density = np.maximum(np.nan_to_num(density.reshape(len(energies), len(offsets), len(radii)), posinf=0), 0)
    if radii[0] > 0:
        radii, density = np.append(0, radii), np.concatenate([density[..., :1], density], axis=-1)
    if not all(np.all(np.diff(axis) > 0) for axis in (np.append(0, energies), offsets, radii)):
        raise ValueError
    return ProfileTable(name, energies, offsets, radii, density)


def _arcsec(file: FitsFile, hdu: Any, column: str) -> FloatArray:
    return column_numbers(file.name, hdu, column) * _ARCSEC[headers.angle_unit(column_unit(hdu, column))]


def _gtpsf(file: FitsFile, hdu: Any) -> tuple[FloatArray, ...]:
    radii = _arcsec(file, file.find("THETA"), "THETA")
    return (
        column_in_kev(file.name, hdu, "ENERGY", "mev", False),
        _ON_AXIS,
        radii,
        column_numbers(file.name, hdu, "PSF"),
    )


def _gammapy(file: FitsFile, hdu: Any) -> tuple[FloatArray, ...]:
    """A PSF map: of one region as a table, or as an image, of which the mean over the field is taken."""
    bands = file.find("PSF_BANDS")
    names = column_names(bands)
    energy = next((name for name in ("ENERGY_TRUE", "ENERGY") if name in names), "ENERGY")
    radius = "RAD" if "RAD" in names else "THETA"
    if hdu.is_image:
        density = np.nan_to_num(hdu.data).reshape(bands.header["NAXIS2"], -1).mean(axis=1, dtype=float)
    else:
        density = column_numbers(file.name, hdu, "DATA")
    return (
        np.unique(column_in_kev(file.name, bands, energy, "mev", False)),
        _ON_AXIS,
        np.unique(_arcsec(file, bands, radius)),
        density,
    )


def _gadf(file: FitsFile, hdu: Any) -> tuple[FloatArray, ...]:
    energies = np.sqrt(
        column_in_kev(file.name, hdu, "ENERG_LO", "tev", False)
        * column_in_kev(file.name, hdu, "ENERG_HI", "tev", False)
    )
    offsets = (_arcsec(file, hdu, "THETA_LO") + _arcsec(file, hdu, "THETA_HI")) / 2
    names = column_names(hdu)

    def plane(values: Any) -> FloatArray:
        """Values stored with the energy running fastest, as [energy, offset, rest]."""
        return np.asarray(values, float).reshape(-1, len(offsets), len(energies)).T

    if "RPSF" in names:
        radii = (_arcsec(file, hdu, "RAD_LO") + _arcsec(file, hdu, "RAD_HI")) / 2
        return energies, offsets, radii, plane(column_numbers(file.name, hdu, "RPSF"))
    sigma = plane(_arcsec(file, hdu, "SIGMA" if "GAMMA" in names else "SIGMA_1"))
    radii = _STEPS * sigma[sigma > 0].min()
    with np.errstate(all="ignore"):
        if "GAMMA" in names:
            gamma = plane(column_numbers(file.name, hdu, "GAMMA"))
            density = (1 + radii**2 / (2 * gamma * sigma**2)) ** -gamma * (gamma > 1)
        else:
            density = np.exp(-0.5 * (radii / sigma) ** 2)
            for part in "23":
                gaussian = np.exp(-0.5 * (radii / plane(_arcsec(file, hdu, f"SIGMA_{part}"))) ** 2)
                density = density + np.nan_to_num(
                    plane(column_numbers(file.name, hdu, f"AMPL_{part}")) * gaussian
                )
    return energies, offsets, radii, np.where(sigma > 0, density, 0)
