"""Regions in a FITS table, such as the outlines of the chips in Chandra's fov1.fits."""

from typing import Any

import numpy as np

from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.ds9 import Shape, Size
from gpumf.io.fits_files import FitsFile
from gpumf.io.fits_tables import column_names, column_numbers
from gpumf.io.frames import pixel_to_icrs
from gpumf.io.images import image_hdu

# The shapes, under their names in DS9, and how many of the numbers in the column R each uses.
SHAPES = {
    "circle": ("circle", 1),
    "annulus": ("annulus", 2),
    "ellipse": ("ellipse", 2),
    "box": ("box", 2),
    "rotbox": ("box", 2),
    "polygon": ("polygon", 0),
    "point": ("point", 0),
}


def region_hdu(file: FitsFile) -> Any:
    """The table of regions, if there is one. Beside an image it only records how that was made."""
    tables = [hdu for hdu in file.tables() if {"SHAPE", "X", "Y"} <= set(column_names(hdu))]
    return tables[0] if tables and image_hdu(file) is None else None


def stored_regions(file: FitsFile, hdu: Any, on_sky: bool) -> list[Shape]:
    """The shapes in physical pixels; but polygons go ``on_sky`` if they can, and so fit any grid."""
    names, rows = column_names(hdu), hdu.header["NAXIS2"]
    x, y, sizes, angles = (
        column_numbers(file.name, hdu, column).reshape(rows, -1)
        if column in names and rows
        else np.zeros((rows, 1))
        for column in ("X", "Y", "R", "ROTANG")
    )
    wcs = headers.column_wcs(hdu.header, (names.index("X") + 1, names.index("Y") + 1), file.name)
    shapes = []
    for row, written in enumerate(hdu.data.field(names.index("SHAPE"))):
        word = str(written).strip().lower()
        kind, used = SHAPES.get(word.lstrip("!"), ("", 0))
        if not kind or used > sizes.shape[1]:
            raise InputError(f"row {row + 1} of {file.name} is no {', '.join(SHAPES)}; it says {word!r}")
        system = "physical"
        points = _vertices(x[row], y[row]) if kind == "polygon" else [(x[row, 0], y[row, 0])]
        if kind == "polygon" and on_sky and wcs is not None and wcs.wcs.lngtyp == "RA":
            points, system = list(zip(*pixel_to_icrs(wcs, *np.transpose(points) - 1), strict=True)), "icrs"
        lengths = tuple(Size(float(size), "physical") for size in sizes[row, :used])
        angle = float(np.nan_to_num(angles[row, 0])) if word.lstrip("!") != "box" else 0.0
        shapes.append(Shape(kind, system, tuple(points), lengths, angle, not word.startswith("!"), ""))
    return shapes


def _vertices(x: Any, y: Any) -> list[tuple[float, float]]:
    """A polygon ends where it comes back to its start; the rest of its row is padding."""
    points = [point for point in zip(x.tolist(), y.tolist(), strict=False) if np.isfinite(point).all()]
    closing = (number for number in range(3, len(points)) if points[number] == points[0])
    return points[: next(closing, None)] or [(np.nan, np.nan)]
