"""Event lists in CSV, ECSV and other delimited text, as programs and spreadsheets save them."""

import csv
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io.event_tables import Screen, column_of, has_positions, screened
from gpumf.io.plaintext import TYPOGRAPHY, read_bytes, text_lines

# Lines of titles and comments that may stand above the column names.
MAX_PREAMBLE = 5000
BLANKS = {"", "--", "-", "na", "n/a", "#n/a", "null", "none", "indef", "nan"}
_WITH_UNIT = re.compile(r"(.+?)[\s_]*(?:[(\[](.*)[)\]]|[_/ ](deg|rad|pix|px|[kmgt]?ev|s))", re.IGNORECASE)


class TextEvents:
    """A table with a line of column names, among them X and Y or RA and DEC."""

    def __init__(self, path: Any, name: str) -> None:
        self.name = name
        self.header: dict[str, Any] = {}
        lines = text_lines(read_bytes(path), path)
        start, self.delimiter, labels = _column_line(lines, name)
        self.names = [label for label, _ in labels]
        self.units = dict(labels)
        self.lines, self.first_line = lines[start + 1 :], start + 2
        if lines[0].lstrip().startswith("# %ECSV"):
            self._read_ecsv_header(lines[: start + 1])

    def _read_ecsv_header(self, lines: list[str]) -> None:
        from astropy.table import Table

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = Table.read(lines, format="ascii.ecsv")
        except (ValueError, TypeError, KeyError):
            raise InputError(f"the ECSV header of {self.name} is damaged; save it again, or as CSV") from None
        self.units |= {
            label.upper(): str(column.unit) for label, column in table.columns.items() if column.unit
        }
        self.header = {str(key).upper(): value for key, value in table.meta.items()}

    def unit(self, column: str) -> str:
        return self.units[column]

    def load(self, columns: Sequence[str | Screen], rows: int | None = None) -> list[Any]:
        return list(map(screened, columns, self._columns(list(map(column_of, columns)), rows)))

    def _columns(self, columns: Sequence[str], rows: int | None) -> list[FloatArray]:
        for column in columns:
            if self.names.count(column) > 1:
                raise InputError(f"{self.name} has two columns called {column}; rename one")
        numbers = [self.names.index(column) for column in columns]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = np.loadtxt(self.lines[:rows], delimiter=self.delimiter, quotechar='"', ndmin=2)
            if table.shape[1] == len(self.names):
                return [table[:, number].copy() for number in numbers]
        except ValueError:
            pass
        return list(self._cell_by_cell(numbers, rows).T.copy())

    def _cell_by_cell(self, numbers: list[int], rows: int | None) -> FloatArray:
        """The slow way, for blanks, text columns, decimal commas and the like."""
        values = []
        for place, line in enumerate(self.lines[:rows], self.first_line):
            cells = _cells(line, self.delimiter)
            if line.lstrip().startswith("#") or not any(cell.strip("-= ") for cell in cells):
                continue
            if any(cells[len(self.names) :]):
                raise InputError(
                    f"line {place} of {self.name} has {len(cells)} values for {len(self.names)} columns; "
                    "with decimal commas, separate the columns by semicolons"
                )
            cells += [""] * len(self.names)
            values.append([self._number(cells[number], place, number) for number in numbers])
        return np.array(values, float).reshape(-1, len(numbers))

    def _number(self, cell: str, place: int, column: int) -> float:
        text = cell.translate(TYPOGRAPHY).strip().rstrip("°")
        try:
            return (
                np.nan
                if text.lower() in BLANKS
                else float(text if self.delimiter == "," else text.replace(",", "."))
            )
        except ValueError:
            where = f"line {place} of {self.name} has {cell[:40]!r} in the column {self.names[column]}"
            raise InputError(f"{where}; it must be a plain number") from None


def _cells(line: str, delimiter: str | None) -> list[str]:
    try:
        if delimiter is None:
            line = " ".join(line.split())
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def _column_line(lines: list[str], name: str) -> tuple[int, str | None, list[tuple[str, str]]]:
    """Where the column names are, what separates them, and each name with its unit.

    They are the last line before the numbers that names a position, since a title may name one too.
    """
    found = None
    for place, line in enumerate(lines[:MAX_PREAMBLE]):
        if found and re.match(r"""[\s"',;|]*[-+−]?\.?\d""", line):
            break
        for delimiter in ("\t", ";", ",", "|", None):
            labels = [_label(cell) for cell in _cells(line.lstrip("# "), delimiter)]
            if has_positions(label for label, _ in labels):
                found = place, delimiter, labels
                break
    if found is None:
        raise InputError(f"{name} is not a FITS file, nor a table with the columns X and Y or RA and DEC")
    return found


def _label(cell: str) -> tuple[str, str]:
    cell = cell.translate(TYPOGRAPHY).strip(" '")
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1].upper(), match[2] or match[3] or "") if match else (cell.upper(), "")
