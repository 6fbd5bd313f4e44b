"""Event lists and cubes, read with their times."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray, on_host
from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.event_reader import event_observation
from gpumf.io.event_tables import (
    EventTable,
    FitsEvents,
    Screen,
    column_of,
    event_hdu,
    has_positions,
    screened,
)
from gpumf.io.event_text import TextEvents
from gpumf.io.fits_files import FitsFile, is_fits, is_path, opened, split_hdu
from gpumf.io.good_times import read_good_times
from gpumf.io.image_reader import image_observation
from gpumf.io.images import image_hdu
from gpumf.io.options import Options
from gpumf.io.origin import Origin
from gpumf.io.reader import read
from gpumf.observation import Observation

# A cube's frames, where its header does not time them: the start of the first, their length, and the unit.
FRAME_NUMBERS = (0.0, 1.0, "")
Frames = tuple[float, float, str]


class MemoryEvents:
    """An astropy table, a data frame, a record array or a dict of columns."""

    def __init__(self, table: Any, labels: Sequence[Any]) -> None:
        self.name = "the event table"
        self.header = {str(key).upper(): value for key, value in getattr(table, "meta", {}).items()}
        self.columns = {str(label).strip().upper(): table[label] for label in labels}
        self.names = list(self.columns)
        if not has_positions(self.names):
            raise InputError(
                f"{self.name} needs the columns X and Y, or RA and DEC; it has {', '.join(self.names)}"
            )

    def unit(self, column: str) -> str:
        return str(getattr(self.columns[column], "unit", None) or "")

    def load(self, columns: Sequence[str | Screen], rows: int | None = None) -> list[Any]:
        loaded: list[FloatArray] = []
        for column in map(column_of, columns):
            values = on_host(self.columns[column])
            try:
                loaded.append(np.array(np.ma.filled(np.ma.asarray(values, float), np.nan)[:rows]))
            except (TypeError, ValueError, IndexError):
                raise InputError(f"the column {column} of {self.name} must hold one number a row") from None
        if any(values.shape != (len(loaded[0]),) for values in loaded):
            raise InputError(f"the columns of {self.name} must be of one length, with one number a row")
        return list(map(screened, columns, loaded))


def column_labels(item: Any) -> list[Any] | None:
    """The names of a table's columns; None for anything else."""
    if isinstance(item, Mapping) or hasattr(item, "colnames") or hasattr(item, "iloc"):
        return list(item.keys())
    names = getattr(getattr(item, "dtype", None), "names", None)
    return list(names) if names else None


def read_timed(item: Any, options: Options) -> tuple[Observation, Frames]:
    """An event list with its times kept, or a cube with the times of its frames."""
    if isinstance(item, Observation):
        if options.given():
            raise InputError(
                f"{' and '.join(options.given())} cannot be given beside an Observation, which has its own"
            )
        if item._origin.events is not None:
            raise InputError(f"the Observation of {item._origin.name} has no times; pass the file itself")
        return item, FRAME_NUMBERS
    if labels := column_labels(item):
        return _events(MemoryEvents(item, labels), None, options)
    if not is_path(item):
        if options.bin is not None:
            raise InputError("bin is for files and event tables; bin a cube before passing it")
        return Observation(item, **{"psf": None} | options.given(), _origin=Origin("the cube")), FRAME_NUMBERS
    if not is_fits(item) and not os.fsdecode(item).lower().removesuffix(".gz").endswith((".fits", ".evt")):
        return _events(TextEvents(split_hdu(item)[0], os.fsdecode(item)), None, options)
    with opened(item) as file:
        image = image_hdu(file, "COUNTS", "SCI")
        table = event_hdu(file, image is not None)
        if table is not None:
            return _events(FitsEvents(file, table), file, options)
        if image is not None:
            if sum(side > 1 for side in image.shape) < 3:
                raise no_times(file.name)
            return image_observation(file, options), _frames(image.header)
    return read(item), FRAME_NUMBERS  # which says what is wrong with the file


def no_times(name: str) -> InputError:
    return InputError(f"{name} is one image, with no times; flares need an event list or a cube of frames")


def _events(table: EventTable, file: FitsFile | None, options: Options) -> tuple[Observation, Frames]:
    if "TIME" not in table.names:
        raise InputError(f"{table.name} has no TIME column, so it cannot be searched for flares")
    good_times = None if file is None else read_good_times(file, table.header)
    if good_times is not None and not len(good_times):
        raise InputError(
            f"{table.name} has no good time: its GTI tables are empty; check how it was filtered"
        )
    unit = table.unit("TIME") or headers.text(table.header, "TIMEUNIT") or ("s" if file else "")
    frame = headers.number(table.header, "TIMEDEL") or 0.0
    return event_observation(table, file, options, times=True), (0.0, frame, unit)


def _frames(header: Any) -> Frames:
    kind = headers.text(header, "CTYPE3").upper()
    length = headers.number(header, "CDELT3") or headers.number(header, "CD3_3")
    if not kind.startswith(("TIME", "UTC", "TT", "TAI", "TDB", "MJD", "JD")) or not length or length < 0:
        return FRAME_NUMBERS
    # A FITS coordinate is that of a pixel's centre.
    middle = (headers.number(header, "CRVAL3") or 0) + (1 - (headers.number(header, "CRPIX3") or 0)) * length
    unit = headers.text(header, "CUNIT3", "TIMEUNIT") or ("d" if "JD" in kind else "s")
    return middle - length / 2, length, unit
