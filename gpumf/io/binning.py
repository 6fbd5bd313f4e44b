"""Events counted into pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.io.energy import Band
from gpumf.io.events import CHUNK, LONG_LIST, Events
from gpumf.io.grid import Grid
from gpumf.io.threads import in_threads

# Positions that a straight line gives to this share of a pixel need no projection.
STRAIGHT = 1e-5


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some events, which lie at (a · x + c, b · y + d) pixels from the outer corner of the first one."""

    rows: slice
    x: FloatArray
    y: FloatArray
    line: tuple[float, float, float, float]


def binned(events: Events, grid: Grid, bands: tuple[Band, ...] | None) -> IntArray:
    """The counts in each pixel: an image, or a cube if there are several bands."""
    limits = None if bands is None else np.array([events.limits(band, bands) for band in bands])
    count = _count if len(events) < LONG_LIST else _count_compiled
    counts = count(_chunks(events, grid), (len(bands or [None]), *grid.shape), events.energy, limits)
    return counts[0] if len(counts) == 1 else counts


def _count(chunks: Iterator[Chunk], shape: tuple[int, int, int], energy: Any, limits: Any) -> IntArray:
    counts = np.zeros(shape, np.int32)
    _, height, width = shape
    for chunk in chunks:
        a, b, c, d = chunk.line
        x, y = np.multiply(chunk.x, a, dtype=float) + c, np.multiply(chunk.y, b, dtype=float) + d
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        with np.errstate(invalid="ignore"):
            places = y.astype(np.int32) * width + x.astype(np.int32)
        for number, plane in enumerate(counts):
            wanted = inside
            if limits is not None:
                least, most = limits[number]
                wanted = inside & (energy[chunk.rows] >= least) & (energy[chunk.rows] <= most)
            np.add.at(plane.reshape(-1), places[wanted], np.int32(1))
    return counts


def _count_compiled(
    chunks: Iterator[Chunk], shape: tuple[int, int, int], energy: Any, limits: Any
) -> IntArray:
    from gpumf.io.tally import Tally

    tally = Tally(shape)
    for chunk in chunks:
        if limits is None:
            # One band that holds any column will do.
            tally.add(chunk.x, chunk.y, chunk.line, chunk.x, np.array([[-np.inf, np.inf]]))
        else:
            tally.add(chunk.x, chunk.y, chunk.line, energy[chunk.rows], limits)
    return tally.total()


def _chunks(events: Events, grid: Grid) -> Iterator[Chunk]:
    line = straight_line(events, grid)
    spread = _needs_spreading(events, line)
    pixels = events.projector(grid)
    a, b, c, d = line or (1.0, 1.0, 0.0, 0.0)

    def chunk(start: int) -> Chunk:
        rows = slice(start, start + CHUNK)
        x, y = events.x[rows], events.y[rows]
        if spread:
            jitter = np.random.default_rng(start).uniform(-0.5, 0.5, (2, len(x)))
            x, y = x + jitter[0], y + jitter[1]
        if line is None:
            x, y = events.sky.pixels_in(grid, x - events.first, y - events.first) if spread else pixels(rows)
        return Chunk(rows, x, y, (float(a), float(b), c + 0.5, d + 0.5))

    starts = range(0, len(events), CHUNK)
    return in_threads(chunk, starts) if spread or line is None else map(chunk, starts)


def straight_line(events: Events, grid: Grid) -> tuple[float, float, float, float] | None:
    """(a, b, c, d) such that an event's pixel is (a · X + c, b · Y + d), if the grids allow it."""
    if events.frame is not None:
        return None
    if grid.columns is not None:
        return grid.columns
    x_low, x_high, y_low, y_high = events.box
    x, y = (
        axis.ravel()
        for axis in np.meshgrid(np.linspace(x_low, x_high + 1, 5), np.linspace(y_low, y_high + 1, 5))
    )
    there = np.array(events.sky.pixels_in(grid, x - events.first, y - events.first))
    here = np.array([x, y])
    slope = (there[:, -1] - there[:, 0]) / (here[:, -1] - here[:, 0])
    offset = there[:, 0] - slope * here[:, 0]
    if not np.abs(slope[:, None] * here + offset[:, None] - there).max() < STRAIGHT:
        return None
    return float(slope[0]), float(slope[1]), float(offset[0]), float(offset[1])


def _needs_spreading(events: Events, line: tuple[float, ...] | None) -> bool:
    """Whole-number positions beat against pixels that do not hold the same number of them each."""
    if events.frame is not None or not all(
        np.all(axis[events.sample] % 1 == 0) for axis in (events.x, events.y)
    ):
        return False
    if line is None:
        return True
    per_pixel = 1 / np.abs(line[:2])
    # The first position's distance from a pixel's edge, which rounding must not be able to cross.
    edge = (np.multiply(line[:2], events.box[::2]) + line[2:] + 0.5) * per_pixel
    drift = np.abs(per_pixel - np.rint(per_pixel)) / per_pixel * (np.diff(events.box)[::2] + 1)
    return bool(np.any(drift + 0.01 > np.abs(edge - np.rint(edge))))
