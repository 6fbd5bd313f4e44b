"""The columns of FITS tables, whose headers are checked first: astropy would guess, or misread them."""

import re
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io import headers

MAX_FIELDS = 999
# The types of a binary table that are numbers, and the bits in one element of the others.
NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
BITS = {"L": 8, "X": 1, "A": 8, "C": 64, "M": 128, "P": 64, "Q": 128}


def column_names(hdu: Any) -> list[str]:
    """In capitals; none for an HDU that is no table, or for None."""
    if hdu is None or hdu.is_image or not hasattr(type(hdu), "columns"):
        return []
    fields = min(int(headers.number(hdu.header, "TFIELDS") or 0), MAX_FIELDS)
    return [headers.text(hdu.header, f"TTYPE{number + 1}").upper() for number in range(fields)]


def is_text(hdu: Any) -> bool:
    return headers.text(hdu.header, "XTENSION") == "TABLE"


def row_layout(name: str, hdu: Any) -> np.dtype:
    """A row of a binary table in the file ``name``. Fields that are not numbers are plain bytes."""
    fields: list[Any] = []
    width, size = hdu.header["NAXIS1"], 0
    for number in range(1, len(column_names(hdu)) + 1):
        form = headers.text(hdu.header, f"TFORM{number}")
        match = re.fullmatch(r"(\d*)([BIJKEDLXCM]|A.*|[PQ][A-Z].*)", form.upper())
        if match is None:
            raise _damaged(name, hdu, f"TFORM{number} is {form!r}, which is no format")
        _check_name_and_scale(name, hdu, number)
        repeat, kind = int(match[1] or 1), match[2][0]
        length = (
            repeat * np.dtype(NUMBERS[kind]).itemsize if kind in NUMBERS else -(-repeat * BITS[kind] // 8)
        )
        fields.append((NUMBERS[kind], (repeat,)) if kind in NUMBERS else f"V{length}")
        size += length
    if size != width:
        raise _damaged(name, hdu, f"its TFORM keywords make rows of {size} bytes, but NAXIS1 is {width}")
    return np.dtype([("", field) for field in fields])


def column_numbers(name: str, hdu: Any, column: str, single: bool = False) -> FloatArray:
    """All the numbers of a column in the file ``name``, in one run; ``single`` asks for one a row."""
    if not is_text(hdu):
        row_layout(name, hdu)
    if column not in column_names(hdu):
        raise InputError(f"{_title(name, hdu)} has no column {column}")
    values = hdu.data.field(column_names(hdu).index(column))
    values = np.concatenate([np.zeros(0), *values]) if values.dtype == object else np.asarray(values)
    if values.dtype.kind not in "iuf" or (single and values.size != hdu.header["NAXIS2"]):
        raise not_numbers(name, hdu, column, single)
    return values.astype(float).ravel()


def column_unit(hdu: Any, column: str) -> str:
    return headers.text(hdu.header, f"TUNIT{column_names(hdu).index(column) + 1}")


def not_numbers(name: str, hdu: Any, column: str, single: bool = True) -> InputError:
    wanted = "one number a row" if single else "numbers"
    return InputError(f"the column {column} of {_title(name, hdu)} must hold {wanted}")


def _check_name_and_scale(name: str, hdu: Any, number: int) -> None:
    for key in (f"TSCAL{number}", f"TZERO{number}"):
        if headers.text(hdu.header, key) and headers.number(hdu.header, key) is None:
            raise _damaged(name, hdu, f"{key} is no number")
    if isinstance(hdu.header.get(f"TTYPE{number}"), int | float):
        raise _damaged(name, hdu, f"TTYPE{number} is no name")


def _title(name: str, hdu: Any) -> str:
    return name if name.endswith("]") or not hdu.name else f"{name}[{hdu.name}]"


def _damaged(name: str, hdu: Any, cause: str) -> InputError:
    return InputError(f"{name} has a damaged header in the table {hdu.name or 'with no name'}: {cause}")
