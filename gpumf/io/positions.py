"""Positions to measure at, from a file, a table, coordinates or an array."""

import io
import os
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Column, Table

from gpumf.arrays import FloatArray, on_host
from gpumf.errors import InputError
from gpumf.io import frames
from gpumf.io.angles import parse_number, parse_sky
from gpumf.io.ds9 import parse_regions
from gpumf.io.fits_tables import column_names, is_text, row_layout
from gpumf.io.plaintext import read_bytes, text_lines
from gpumf.io.position_columns import find_layout
from gpumf.io.regions import Physical, Placement, looks_like_regions
from gpumf.io.typed_positions import parse_list

# Numbers and the marks of angles, and so no file's name.
ONE_POSITION = re.compile(r"\s*[-+]?\d(?:deg|[hmsd]|[^a-zA-Z/\\])*")


@dataclass(frozen=True, eq=False)
class Positions:
    """Positions on one image, in the order given."""

    origin: str  # where they came from, for messages and headers
    names: list[str]  # empty strings where none were given
    x: FloatArray  # 0-based; NaN where the projection does not reach
    y: FloatArray
    ra: FloatArray | None  # ICRS degrees; None without a WCS
    dec: FloatArray | None


def read_positions(source: Any, wcs: Any, physical: Physical | None = None) -> Positions:
    """``source`` is a path, one position as text, a table, a SkyCoord, or pixel pairs (x, y)."""
    source = on_host(source)
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fspath(source), wcs, physical)
    if hasattr(source, "transform_to"):
        from astropy.coordinates import SkyCoord

        sky = SkyCoord(source).icrs
        return _placed("the coordinates", "icrs", np.ravel(sky.ra.deg), np.ravel(sky.dec.deg), wcs)
    if (
        hasattr(source, "columns")
        or isinstance(source, dict)
        or getattr(getattr(source, "dtype", None), "names", None)
    ):
        table = Table(source.to_dict("list") if hasattr(source, "to_dict") else source, copy=False)
        return _from_table(table, "the table of positions", wcs)
    is_angle = hasattr(source, "unit") and source.unit.physical_type == "angle"
    try:
        pairs = np.array(source.to_value("deg") if is_angle else source, float, ndmin=2)
    except (TypeError, ValueError):
        pairs = np.zeros((1, 1))
    if pairs.size and pairs.shape[1:] != (2,):
        raise InputError(
            "positions must be a file, a table, a SkyCoord, or pairs of pixel coordinates (x, y)"
        )
    first, second = pairs.reshape(-1, 2).T
    return _placed("the positions", "icrs" if is_angle else "pixel", first, second, wcs)


def _placed(
    origin: str, system: str, first: FloatArray, second: FloatArray, wcs: Any, names: Any = None
) -> Positions:
    names = [""] * len(first) if names is None else names
    has_sky = frames.frame_of(wcs) is not None
    if system in ("pixel", "image"):
        x, y = first - (system == "image"), second - (system == "image")
        ra, dec = frames.pixel_to_icrs(wcs, x, y) if has_sky else (None, None)
        return Positions(origin, names, x, y, ra, dec)
    if not has_sky:
        raise InputError(f"{origin}: the positions are on the sky, but the image has no WCS; give x and y")
    if (np.abs(second) > 90).any():
        raise InputError(f"{origin}: a latitude of {np.nanmax(np.abs(second)):g}° is not on the sky")
    sky = (first, second) if system == "icrs" else frames.convert(first, second, system, "icrs")
    return Positions(origin, names, *frames.icrs_to_pixel(wcs, *sky), *sky)


def _from_file(path: str, wcs: Any, physical: Physical | None) -> Positions:
    is_typed = ONE_POSITION.fullmatch(path) and not os.path.exists(path)
    content = path.encode() if is_typed else read_bytes(path)
    if content.startswith(b"SIMPLE  ="):
        return _from_table(_parsed(content, "fits", path), path, wcs)
    if b"<VOTABLE" in content[:4096]:
        return _from_table(_parsed(content, "votable", path), path, wcs)
    lines = text_lines(content, path)
    if lines[0].startswith("# %ECSV"):
        return _from_table(_parsed(lines, "ascii.ecsv", path), path, wcs)
    if looks_like_regions(content, path):
        shapes = [shape for shape in parse_regions(lines, path) if shape.include and shape.points]
        if not shapes:
            raise InputError(f"{path} has no included region to take a position from")
        placement = Placement(path, wcs, physical)
        x, y = np.array([np.mean(placement.pixels(shape), axis=1) for shape in shapes]).T
        return _placed(path, "pixel", x, y, wcs, [shape.label for shape in shapes])
    system, entries = parse_list(lines, path, on_sky=frames.frame_of(wcs) is not None)
    first, second = np.array([(entry.first, entry.second) for entry in entries]).T
    return _placed(path, system, first, second, wcs, [entry.name for entry in entries])


def _parsed(content: bytes | list[str], form: str, path: str) -> Table:
    try:
        with warnings.catch_warnings():
            # Other people's catalogs are full of units and cards that do not concern us.
            warnings.simplefilter("ignore")
            if isinstance(content, list):
                return Table.read(content, format=form)
            if form == "votable":
                return Table.read(io.BytesIO(content), format=form, table_id=0, use_names_over_ids=True)
            return _fits_table(content, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy's parsers raise whatever comes to hand
        raise InputError(f"{path} holds no readable table of positions") from error


def _fits_table(content: bytes, path: str) -> Table:
    """The plain columns of the first table in the file that has positions, or else of its first."""
    from astropy.io import fits

    with fits.open(io.BytesIO(content)) as file:
        hdus = [hdu for hdu in file if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        hdu = next((hdu for hdu in hdus if find_layout(column_names(hdu), True)), hdus[0])
        if not is_text(hdu):
            row_layout(path, hdu)
        columns = [
            Column(np.array(hdu.data[c.name]), c.name, unit=(c.unit or "").lower()) for c in hdu.columns
        ]
        return Table([column for column in columns if column.ndim == 1])


def _from_table(table: Table, origin: str, wcs: Any) -> Positions:
    layout = find_layout(table.colnames, on_sky=frames.frame_of(wcs) is not None)
    sky = [column for column in table.itercols() if hasattr(column, "transform_to")]
    if layout is None and sky:
        table = table.copy(copy_data=False)
        table["ra"], table["dec"] = sky[0].icrs.ra.deg, sky[0].icrs.dec.deg
        layout = find_layout(table.colnames, on_sky=True)
    if layout is None:
        have = ", ".join(table.colnames[:8])
        raise InputError(f"{origin} has no columns ra and dec, glon and glat, or x and y (it has {have})")
    columns = [table.columns[index] for index in layout.columns]
    try:
        if all(column.dtype.kind in "iuf" for column in columns):
            first, second = (_numbers(*pair) for pair in zip(columns, layout.units, strict=True))
        else:
            pairs = [
                (parse_number(a), parse_number(b))
                if layout.system in ("pixel", "image")
                else parse_sky(a, b, layout.system != "galactic", layout.units)
                for a, b in zip(*map(_texts, columns), strict=True)
            ]
            first, second = np.array(pairs).reshape(-1, 2).T
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None
    names = None if layout.label is None else _texts(table.columns[layout.label])
    return _placed(origin, layout.system, first, second, wcs, names)


def _numbers(column: Any, unit: float) -> FloatArray:
    """A column in degrees or pixels, NaN where it is blank."""
    if column.ndim != 1:
        raise ValueError(f"the column {column.info.name} holds more than one number a row")
    if getattr(column.unit, "physical_type", None) == "angle":
        unit = column.unit.to("deg")
    elif column.unit == "h":
        unit = 15
    return np.ma.filled(np.ma.asarray(column.value).astype(float), np.nan) * unit


def _texts(column: Any) -> list[str]:
    cells = np.ma.asarray(column).tolist()
    cells = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    return ["" if cell is None else str(cell).strip() for cell in cells]
