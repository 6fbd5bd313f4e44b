"""The catalog of a search, and the header that says how it was made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpumf.api.columns import Rows
from gpumf.detection.measurements import Measurements
from gpumf.io import frames
from gpumf.io.cards import stamped
from gpumf.io.field import Field

# Short enough to take a number and still be a FITS keyword.
INPUT_KEYS = {"counts": "INPUT", "background": "BKG", "exposure": "EXPO", "energy": "BAND", "weight": "WGT"}


def search_header(field: Field, **settings: Any) -> dict[str, Any]:
    """The version, the ``settings`` of the search, its inputs and layers, and the notes on them."""
    header = stamped(settings)
    number = 0
    for key, text in field.inputs:
        number += key == "counts"
        header["INDEX" if key == "index" else f"{INPUT_KEYS.get(key, key.upper())}{number}"] = text
    header.update((f"LAYER{number}", name) for number, name in enumerate(field.names, 1))
    header.update((f"NOTE{number}", note) for number, note in enumerate(field.notes, 1))
    header["NY"], header["NX"] = field.shape
    if frames.frame_of(field.wcs):
        header["PIXSCALE"] = frames.pixel_arcsec(field.wcs)
    return header


def catalog_rows(
    found: Measurements, field: Field, header: dict[str, Any], further: Mapping[str, Any] | None = None
) -> Rows:
    has_sky, has_rate = frames.frame_of(field.wcs) is not None, field.exposure_unit is not None
    ra, dec = frames.pixel_to_icrs(field.wcs, found.x, found.y) if has_sky else (None, None)
    values = {
        "id": np.arange(1, len(found.x) + 1),
        "x": found.x,
        "y": found.y,
        "x_err": found.x_err,
        "y_err": found.y_err,
        "ra": ra,
        "dec": dec,
        "counts": found.counts,
        "counts_err": found.counts_err,
        "rate": found.rate if has_rate else None,
        "rate_err": found.rate_err if has_rate else None,
        "background": found.background,
        "score": found.score,
        "det_like": found.det_like,
        "significance": found.significance,
        "extent": found.extent,
        "extent_like": found.extent_like,
        "flags": found.flags.astype(np.int32),
        **(further or {}),
    }
    for layer in range(len(field.layers) if len(field.layers) > 1 else 0):
        values[f"counts_{layer + 1}"] = found.layer_counts[:, layer]
        values[f"counts_err_{layer + 1}"] = found.layer_counts_err[:, layer]
    return Rows(values, field.exposure_unit, {"EXTNAME": "CATALOG", **header})
