"""Energy bands, always in keV, and how a source's counts are shared among them."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.fits_files import FitsFile
from gpumf.io.fits_tables import column_names, column_numbers, column_unit

KEV = {"ev": 1e-3, "kev": 1.0, "mev": 1e3, "gev": 1e6, "tev": 1e9}
_NAMED = (("TeV", 1e9), ("GeV", 1e6), ("MeV", 1e3), ("keV", -math.inf))
DEFAULT_INDEX = 2.0
# Energies at which a PSF is taken across a band.
SAMPLES = 16
# A power law has no finite integral from zero, and no imager counts photons softer than this.
SOFTEST = 0.1


@dataclass(frozen=True)
class Band:
    low: float
    high: float

    def __str__(self) -> str:
        low, high = (
            next(name for name, least in _NAMED if not edge < least) for edge in (self.low, self.high)
        )
        if self.high < 1e3 * self.low or self.high == math.inf:
            high = low
        start = f"{self.low / KEV[low.lower()]:.4g}" + ("" if low == high else f" {low}")
        return f"{start}-{self.high / KEV[high.lower()]:.4g} {high}"

    def _finite(self) -> tuple[float, float]:
        low = self.low or min(SOFTEST, self.high / 2)
        return low, min(self.high, low * 1e4)

    def photons(self, index: float, pivot: float) -> float:
        """The integral of (E / pivot)^−index over the band, in units of the pivot."""
        low, high = (edge / pivot for edge in self._finite())
        if abs(index - 1) < 1e-6:
            return math.log(high / low)
        return (high ** (1 - index) - low ** (1 - index)) / (1 - index)

    def energies(self, index: float) -> FloatArray:
        """Energies that each stand for an equal share of a power law's photons in the band."""
        low, high = self._finite()
        share, power = (np.arange(SAMPLES) + 0.5) / SAMPLES, (1 - index) or 1e-6
        return low * (1 + share * ((high / low) ** power - 1)) ** (1 / power)


def parse_bands(value: Any) -> tuple[Band, ...] | None:
    """Bands from ``0.5:2``, ``10GeV:500GeV``, ``0.5:2,2:7``, edges such as ``0.5:2:7``, or tuples."""
    if value is None:
        return None
    if isinstance(value, Band):
        return (value,)
    if isinstance(value, str):
        groups: list[Any] = [part.split(":") for part in value.split(",")]
    elif not np.iterable(value):
        groups = [[value]]
    elif list(value) and all(_is_band(item) for item in value):
        groups = [item.split(":") if isinstance(item, str) else item for item in value]
    else:
        groups = [value]
    bands = tuple(band for edges in groups for band in _between(edges, value))
    ordered = sorted(bands, key=lambda band: band.low)
    if any(one.high > two.low * (1 + 1e-6) for one, two in pairwise(ordered)):
        raise InputError(f"the energy bands {value} overlap, so photons would count twice")
    return bands


def _is_band(item: Any) -> bool:
    return ":" in item if isinstance(item, str) else isinstance(item, Band) or np.iterable(item)


def _between(edges: Any, given: Any) -> list[Band]:
    if isinstance(edges, Band):
        return [edges]
    wrong = InputError(f"the energy range {given} should be LOW:HIGH, such as 0.5:2 (keV) or 10GeV:500GeV")
    parts = []
    for position, edge in enumerate(edges):
        match = re.fullmatch(r"(.*?)\s*([kmgt]?ev)?", "" if edge is None else str(edge).strip().lower())
        try:
            parts.append((float(match[1] or (math.inf if position else 0)), match[2]))  # type: ignore[index]
        except (TypeError, ValueError):
            raise wrong from None
    # A unit on one edge holds for the others, as in 10:500GeV.
    shared = next((unit for _, unit in parts if unit), "kev")
    values = [value * KEV[unit or shared] for value, unit in parts]
    if len(values) < 2 or not all(0 <= low < high for low, high in pairwise(values)):
        raise wrong
    return [Band(low, high) for low, high in pairwise(values)]


def checked_index(index: Any) -> float:
    try:
        value = DEFAULT_INDEX if index is None else float(index)
    except (TypeError, ValueError):
        value = math.nan
    if not -10 <= value <= 10:
        raise InputError(f"the power-law index must be a number from -10 to 10, such as 2, not {index}")
    return value


def column_in_kev(name: str, hdu: Any, column: str, default: str, single: bool = True) -> FloatArray:
    return column_numbers(name, hdu, column, single) * KEV.get(column_unit(hdu, column).lower(), KEV[default])


def stored_bands(file: FitsFile, header: Any, planes: int) -> tuple[Band, ...] | None:
    """The band of each plane of an image or cube, if its file says."""
    for name in (headers.text(header, "BANDSHDU"), "EBOUNDS", "BANDS"):
        table: Any = file.find(name) if name else None
        columns = set(column_names(table))
        for low, high in (
            ("E_MIN", "E_MAX"),
            ("ENERGY_MIN", "ENERGY_MAX"),
            ("ENERGY_TRUE_MIN", "ENERGY_TRUE_MAX"),
        ):
            if {low, high} <= columns and table.header["NAXIS2"] == planes:
                edges = zip(
                    *(column_in_kev(file.name, table, end, "kev") for end in (low, high)), strict=True
                )
                bands = tuple(Band(float(start), float(stop)) for start, stop in edges)
                return bands if all(0 <= band.low < band.high for band in bands) else None
    return None


def filtered_band(header: Any, column: tuple[str, float, float] | None) -> tuple[Band] | None:
    """The band of an image, from the record of the cuts on its events.

    ``column`` is the instrument's energy column, the keV in one unit of it, and the keV at its zero.
    """
    for key in header:
        number = key.removeprefix("DSTYP")
        if column is None or not number.isdigit() or headers.text(header, key).upper() != column[0]:
            continue
        try:
            edges = headers.text(header, f"DSVAL{number}").strip("()[]").split(":")
            low, high = (float(edge) * column[1] + column[2] for edge in edges)
        except ValueError:
            continue
        if 0 <= low < high:
            return (Band(low, high),)
    return None


def plane_energies(file: FitsFile, header: Any, planes: int) -> FloatArray | None:
    """The energy at which each plane of an exposure cube holds, if its file says."""
    table = file.find("ENERGIES")
    if column_names(table) and table.header["NAXIS2"] == planes:
        energies = column_in_kev(file.name, table, column_names(table)[0], "mev")
        return energies if np.all((energies > 0) & (energies < np.inf)) else None
    bands = stored_bands(file, header, planes)
    return None if bands is None else np.sqrt([math.prod(band._finite()) for band in bands])
