"""The columns of catalogs and tables of limits: their units and meanings."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from astropy import units
from astropy.table import Column, Table

from gpumf.detection.flags import Flag

PER_EXPOSURE = "ct / exposure"
# name: (unit, how it is printed, description)
COLUMNS = {
    "id": (None, None, "Row number, from 1"),
    "name": (None, None, "Name in the list of positions"),
    "x": ("pix", ".2f", "Position along a row; 0 is the centre of the first pixel"),
    "y": ("pix", ".2f", "Position along a column; 0 is the centre of the first pixel"),
    "x_err": ("pix", ".3f", "1-sigma error of x"),
    "y_err": ("pix", ".3f", "1-sigma error of y"),
    "ra": ("deg", ".5f", "Right ascension (ICRS)"),
    "dec": ("deg", ".5f", "Declination (ICRS)"),
    "counts": ("ct", ".1f", "Fitted source counts, corrected for the part of the PSF that is lost"),
    "counts_err": ("ct", ".1f", "1-sigma error of counts"),
    "counts_upper": ("ct", ".1f", "Upper limit on counts at the confidence CONFLEV"),
    "counts_before": (
        "ct",
        ".1f",
        "Counts that the reference visit predicts; counts is the increase on them",
    ),
    "template": (None, None, "The template that found it, with any fitted size in pixels"),
    "rate": (PER_EXPOSURE, ".3e", "Counts over exposure"),
    "rate_err": (PER_EXPOSURE, ".1e", "1-sigma error of rate"),
    "rate_upper": (PER_EXPOSURE, ".3e", "Upper limit on rate at the confidence CONFLEV"),
    "background": ("ct / pix", ".3g", "Background at the source, summed over the layers"),
    "score": (None, ".1f", "The matched-filter score S"),
    "det_like": (None, ".1f", "-ln p, for the chance p of such a score here from background alone"),
    "significance": (None, ".1f", "The same p in Gaussian sigma"),
    "extent": ("pix", ".2f", "Sigma of the Gaussian that widens the PSF to fit the source"),
    "extent_like": (None, ".1f", "Gain in ln L of that fit over a point source"),
    "flags": (None, None, "Sum of " + ", ".join(f"{flag.value} {flag.name}" for flag in Flag)),
}


class Rows(NamedTuple):
    """What a table is made from. Making it takes a tenth as long as searching a small field."""

    values: Mapping[str, Any]  # None for a column that is left out; ``counts_2`` is ``counts`` in layer 2
    exposure_unit: str | None
    meta: Mapping[str, Any]

    def columns(self) -> list[tuple[Column, np.ndarray]]:
        """An empty model of each column, and its values."""
        kept = ((name, data) for name, data in self.values.items() if data is not None)
        return [(_blank(name, self.exposure_unit), np.array(data)) for name, data in kept]

    def table(self) -> Table:
        columns = [blank.copy(data=data, copy_data=False) for blank, data in self.columns()]
        return Table(columns, meta=dict(self.meta), copy=False)


def build_table(values: Mapping[str, Any], exposure_unit: str | None, meta: Mapping[str, Any]) -> Table:
    return Rows(values, exposure_unit, meta).table()


def rate_unit(exposure_unit: str | None) -> Any:
    """The unit of counts over exposure, or None if that of the exposure is unknown."""
    return units.ct / units.Unit(exposure_unit) if exposure_unit else None


@cache
def _blank(name: str, exposure_unit: str | None) -> Column:
    """An empty column to copy from, since parsing a unit and checking a format are slow."""
    kind, _, layer = name.rpartition("_")
    unit, style, description = COLUMNS[kind if layer.isdigit() else name]
    if layer.isdigit():
        description = f"{'1-sigma error of counts' if 'err' in kind else 'Counts'} in LAYER{layer} alone"
    unit = rate_unit(exposure_unit) if unit == PER_EXPOSURE else unit
    return Column(np.zeros(0), name=name, unit=unit, format=style, description=description)
