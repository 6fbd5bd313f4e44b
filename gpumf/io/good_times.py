"""Good-time intervals."""

import re
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray
from gpumf.io import headers
from gpumf.io.fits_files import FitsFile
from gpumf.io.fits_tables import column_names, column_numbers
from gpumf.io.pixels import CHUNK


def read_good_times(file: FitsFile, header: Any) -> FloatArray | None:
    """The times at which any chip or camera was on, in the system of the TIME column; None if unknown.

    Where the event table's header points to the intervals that it was filtered with, only those count.
    """
    tables = [
        hdu
        for hdu in file.hdus
        if "GTI" in hdu.name.upper() + headers.text(hdu.header, "HDUCLAS1").upper()
        and {"START", "STOP"} <= set(column_names(hdu))
    ]
    cited = {
        headers.text(header, key).upper().lstrip(":") for key in header if re.fullmatch(r"\d*DSREF?\d+", key)
    }
    tables = (
        [hdu for hdu in tables if {hdu.name.upper(), f"{hdu.name.upper()}{hdu.ver}"} & cited]
        or [hdu for hdu in tables if re.fullmatch(r"(STD)?GTI\d*", hdu.name.upper())]
        or tables
    )
    zero = headers.number(header, "TIMEZERO") or 0.0
    parts = []
    for hdu in tables:
        own_zero = headers.number(hdu.header, "TIMEZERO")
        intervals = np.column_stack([column_numbers(file.name, hdu, end, True) for end in ("START", "STOP")])
        parts.append(intervals + (0.0 if own_zero is None else own_zero - zero))
    return merged(np.concatenate(parts)) if parts else None


def merged(intervals: FloatArray) -> FloatArray:
    """The union of intervals, in order."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if not len(intervals):
        return intervals
    starts, stops = intervals[intervals[:, 0].argsort()].T
    reach = np.maximum.accumulate(stops)
    apart = starts[1:] > reach[:-1]
    return np.column_stack([starts[np.append(True, apart)], reach[np.append(apart, True)]])


def in_good_times(time: FloatArray, intervals: FloatArray) -> BoolArray:
    """Which times lie in an interval, ends included."""
    edges = np.column_stack([intervals[:, 0], np.nextafter(intervals[:, 1], np.inf)]).ravel()
    good = np.empty(len(time), bool)
    for start in range(0, len(time), CHUNK):
        part, out = time[start : start + CHUNK], good[start : start + CHUNK]
        first, last = np.searchsorted(edges, [part.min(), part.max()], "right")
        if first == last:
            out[:] = first % 2 if np.isfinite(part.min()) else np.searchsorted(edges, part, "right") % 2
        elif (part[1:] >= part[:-1]).all():
            runs = np.diff(np.searchsorted(part, edges[first:last]), prepend=0, append=len(part))
            out[:] = np.repeat(np.arange(first, last + 1) % 2 == 1, runs)
        else:
            out[:] = np.searchsorted(edges, part, "right") % 2
    return good
