"""Compiled twins of the loops over events, for long lists. All let go of the GIL."""

from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.numba_backend.jit import kernel

# Events whose places are worked out together, in vectors, before they are counted one by one.
BLOCK = 2048
# Slots after the last pixel for the events that do not count. With one, each would wait for the last.
SPARE = 64


class Tally:
    """Counts of events in a cube ``[band, y, x]``.

    The time goes in waiting for each event's pixel to come from memory. So only its lowest byte is kept up
    to date, in an image that is small enough for the cache, and the counts hear of every 256th event.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape = shape
        self.counts = np.zeros(np.prod(shape) + SPARE, np.int32)
        self.low = np.zeros(len(self.counts), np.uint8)

    def add(
        self, x: FloatArray, y: FloatArray, line: tuple[float, ...], energy: Any, limits: FloatArray
    ) -> None:
        """Events at (a · x + c, b · y + d) from the image's corner, each in the band whose limits hold it."""
        _count(self.counts, self.low, self.shape, x, y, line, energy, limits)

    def total(self) -> IntArray:
        self.counts += self.low
        return self.counts[:-SPARE].reshape(self.shape)


@kernel
def _count(
    counts: IntArray,
    low: IntArray,
    shape: tuple[int, int, int],
    all_x: FloatArray,
    all_y: FloatArray,
    line: tuple[float, ...],
    all_energy: FloatArray,
    limits: FloatArray,
) -> None:
    planes, height, width = shape
    a, b, c, d = line
    places, starts = np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.int32)
    for first in range(0, len(all_x), BLOCK):
        rows = slice(first, first + BLOCK)
        x, y, energy = all_x[rows], all_y[rows], all_energy[rows]
        starts[:] = -1
        for plane in range(planes):
            least, most = limits[plane, 0], limits[plane, 1]
            for i in range(len(x)):
                starts[i] = (
                    plane * height * width if (energy[i] >= least) & (energy[i] <= most) else starts[i]
                )
        for i in range(len(x)):
            column, row = x[i] * a + c, y[i] * b + d
            inside = (column >= 0) & (column < width) & (row >= 0) & (row < height) & (starts[i] >= 0)
            place = starts[i] + np.int32(row) * width + np.int32(column)
            places[i] = place if inside else planes * height * width + (i & (SPARE - 1))
        for i in range(len(x)):
            place = places[i]
            low[place] += 1
            if low[place] == 0:
                counts[place] += 256


@kernel
def close_up(values: FloatArray, keep: BoolArray) -> int:
    """Move the values to ``keep`` to the front, in order, and say how many they are."""
    kept = np.uint64(0)
    for i in range(len(values)):
        values[kept] = values[i]
        kept += np.uint64(keep[i])
    return int(kept)
