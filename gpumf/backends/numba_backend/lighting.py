"""Which sources' light reaches which windows, by way of a grid of squares that list the windows on them."""

import math

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.jit import inline, kernel, part
from gpumf.backends.numba_backend.packing import floats_of, integers_of
from gpumf.backends.sources import Known, Sources, X, Y

Box = tuple[int, int, int, int]


def lighting(
    shape: tuple[int, int], sources: Sources, reach: FloatArray, windows: IntArray, job_of: IntArray
) -> Known:
    arrays = floats_of(sources), floats_of(reach), integers_of(windows), integers_of(job_of)
    return Known(sources, *_lighting(*shape, *arrays))


@inline
def box_around(y: float, x: float, half: float, height: int, width: int) -> Box:
    """As `boxes_around` has it."""
    row, column, pixels = math.floor(y + 0.5), math.floor(x + 0.5), math.ceil(half)
    top, left = min(max(row - pixels, 0), height - 1), min(max(column - pixels, 0), width - 1)
    return top, max(min(row + pixels + 1, height), 1), left, max(min(column + pixels + 1, width), 1)


@inline
def meet(first: Box, second: Box) -> bool:
    return first[0] < second[1] and second[0] < first[1] and first[2] < second[3] and second[2] < first[3]


@inline
def box_at(windows: IntArray, job: int) -> Box:
    return windows[job, 0], windows[job, 1], windows[job, 2], windows[job, 3]


@kernel
def _lighting(
    height: int, width: int, sources: Sources, reach: FloatArray, windows: IntArray, job_of: IntArray
) -> tuple[IntArray, IntArray]:
    # Squares are as large as the windows, and no more numerous.
    area = height * width
    for job in range(len(windows)):
        area += max(windows[job, 1] - windows[job, 0], windows[job, 3] - windows[job, 2]) ** 2
    shift = int(math.log2(area / (len(windows) + 1) + 1) / 2) + 1
    columns = (width >> shift) + 1
    first, listed = _list_windows(windows, shift, (height >> shift) + 1, columns)
    start, index = np.zeros(len(windows) + 2, np.int64), np.empty(0, np.int64)
    for filling in range(2):
        for source in range(len(sources)):
            box = box_around(sources[source, Y], sources[source, X], reach[source], height, width)
            for row in range(box[0] >> shift, ((box[1] - 1) >> shift) + 1):
                for column in range(box[2] >> shift, ((box[3] - 1) >> shift) + 1):
                    for entry in range(first[row * columns + column], first[row * columns + column + 1]):
                        job = listed[entry]
                        window = box_at(windows, job)
                        # A pair meets on several squares; it counts on that with the corner of its overlap.
                        corner = max(box[0], window[0]) >> shift, max(box[2], window[2]) >> shift
                        if (
                            corner[0] == row
                            and corner[1] == column
                            and meet(box, window)
                            and job_of[source] != job
                        ):
                            if filling:
                                index[start[job + 1]] = source
                            start[job + 2 - filling] += 1
        if not filling:
            index = np.empty(_accumulate(start), np.int64)
    return start[:-1], index


@part
def _list_windows(windows: IntArray, shift: int, rows: int, columns: int) -> tuple[IntArray, IntArray]:
    """The windows on square n are ``listed[first[n]:first[n + 1]]``."""
    first, listed = np.zeros(rows * columns + 2, np.int64), np.empty(0, np.int64)
    for filling in range(2):
        for job in range(len(windows)):
            top, bottom, left, right = box_at(windows, job)
            for row in range(top >> shift, ((bottom - 1) >> shift) + 1):
                for column in range(left >> shift, ((right - 1) >> shift) + 1):
                    if filling:
                        listed[first[row * columns + column + 1]] = job
                    first[row * columns + column + 2 - filling] += 1
        if not filling:
            listed = np.empty(_accumulate(first), np.int64)
    return first, listed


@inline
def _accumulate(counts: IntArray) -> int:
    for n in range(1, len(counts)):
        counts[n] += counts[n - 1]
    return counts[-1]  # type: ignore[no-any-return]
