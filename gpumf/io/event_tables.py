"""The columns of a FITS event table, read without the rest of it."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpumf.arrays import BoolArray, FloatArray
from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.fits_files import FitsFile
from gpumf.io.fits_tables import column_names, column_numbers, column_unit, is_text, not_numbers, row_layout
from gpumf.io.images import inherited
from gpumf.io.threads import in_threads

MAX_EVENTS = 500_000_000
# Bytes of the table that are mapped at a time, and that are picked apart while they are in the cache.
WINDOW, PIECE = 1 << 24, 1 << 19
# Names for a position, best first, and the frame of those that are degrees.
POSITIONS = (
    ("X", "Y", None),
    ("RA", "DEC", "icrs"),
    ("RAJ2000", "DEJ2000", "icrs"),
    ("RA_ICRS", "DE_ICRS", "icrs"),
    ("GLON", "GLAT", "galactic"),
    ("L", "B", "galactic"),
)
# TSCAL, TZERO and TNULL.
Scaling = tuple[float, float, float | None]


@dataclass(frozen=True)
class Screen:
    """A column that is wanted only for which of its rows pass a test, and so need not be held whole."""

    column: str
    passes: Callable[[FloatArray], BoolArray]


def column_of(wanted: str | Screen) -> str:
    return wanted.column if isinstance(wanted, Screen) else wanted


def screened(wanted: str | Screen, values: FloatArray) -> Any:
    return wanted.passes(values) if isinstance(wanted, Screen) else values


class EventTable(Protocol):
    """A table whose columns are named in capitals."""

    name: str
    header: Any
    names: list[str]

    def unit(self, column: str) -> str: ...

    def load(self, columns: Sequence[str | Screen], rows: int | None = None) -> list[Any]:
        """The first ``rows`` of these columns, or all, as new arrays in native byte order."""


def has_positions(names: Iterable[str]) -> bool:
    known = {name.upper() for name in names}
    return any({x, y} <= known for x, y, _ in POSITIONS)


def event_hdu(file: FitsFile, beside_image: bool) -> Any:
    """The table of events, if there is one. Beside an image it has to be called so, or be asked for."""
    tables = [hdu for hdu in file.tables() if has_positions(column_names(hdu))]
    named = [
        hdu
        for hdu in tables
        if hdu.name.upper() in ("EVENTS", "STDEVT")
        or headers.text(hdu.header, "HDUCLAS1").upper() == "EVENTS"
    ]
    return next(iter(named if beside_image else named + tables), None)


class FitsEvents:
    """An event table in an open FITS file."""

    def __init__(self, file: FitsFile, hdu: Any) -> None:
        self.name, self.file, self.hdu = file.name, file, hdu
        self.header = inherited(file, hdu)
        self.names = column_names(hdu)
        self.rows = int(hdu.header["NAXIS2"])
        if self.rows > MAX_EVENTS:
            raise InputError(
                f"{self.name} has {self.rows:,} events, over the limit of {MAX_EVENTS:,}; split it"
            )

    def unit(self, column: str) -> str:
        return column_unit(self.hdu, column)

    def load(self, columns: Sequence[str | Screen], rows: int | None = None) -> list[Any]:
        rows = min(self.rows, rows or self.rows)
        numbers = [self.names.index(column_of(column)) for column in columns]
        if is_text(self.hdu):
            return [
                screened(column, column_numbers(self.name, self.hdu, column_of(column), True)[:rows])
                for column in columns
            ]
        layout = row_layout(self.name, self.hdu)
        for number in numbers:
            if layout[number].shape != (1,):
                raise not_numbers(self.name, self.hdu, self.names[number])
        return self._mapped(layout, columns, numbers, rows)

    def _mapped(
        self, layout: np.dtype, columns: Sequence[str | Screen], numbers: list[int], rows: int
    ) -> list[Any]:
        """Only a window of the file is mapped at a time, so a wide table costs no memory."""
        kinds = [layout[number].base.newbyteorder("=") for number in numbers]
        scalings = [self._scaling(number) for number in numbers]
        # Those that are copied straight into place.
        plain = [
            not (scaling or isinstance(one, Screen)) for one, scaling in zip(columns, scalings, strict=True)
        ]
        loaded = [
            np.empty(rows, bool if isinstance(column, Screen) else _scaled(np.empty(0, kind), scaling).dtype)
            for column, kind, scaling in zip(columns, kinds, scalings, strict=True)
        ]
        begin, stream = self.hdu.fileinfo()["datLoc"], self.file.stream
        window, piece = (max(1, size // layout.itemsize) for size in (WINDOW, PIECE))
        content = stream.getvalue() if isinstance(stream, io.BytesIO) else None

        def copy(start: int) -> None:
            length, offset = min(window, rows - start), begin + start * layout.itemsize
            if content is not None:
                table = np.frombuffer(content, layout, length, offset)
            else:
                table = np.asarray(np.memmap(stream, layout, "r", offset, length))
            fields = [table[(layout.names or ())[number]].reshape(length) for number in numbers]
            wholes = [values[start : start + length] for values in loaded]
            parts = [whole if plain[n] else np.empty(length, kinds[n]) for n, whole in enumerate(wholes)]
            for at in range(0, length, piece):
                for part, field in zip(parts, fields, strict=True):
                    part[at : at + piece] = field[at : at + piece]
            for n, whole in enumerate(wholes):
                if not plain[n]:
                    whole[:] = screened(columns[n], _scaled(parts[n], scalings[n]))

        list(in_threads(copy, range(0, rows, window)))
        return loaded

    def _scaling(self, number: int) -> Scaling | None:
        scale, zero, null = (
            headers.number(self.header, f"{key}{number + 1}") for key in ("TSCAL", "TZERO", "TNULL")
        )
        return None if scale in (None, 1) and not zero else (float(scale or 1), float(zero or 0), null)


def _scaled(values: FloatArray, scaling: Scaling | None) -> FloatArray:
    if scaling is None:
        return values
    scale, zero, null = scaling
    scaled = values * scale + zero
    if null is not None and values.dtype.kind != "f":
        scaled[values == null] = np.nan
    return scaled
