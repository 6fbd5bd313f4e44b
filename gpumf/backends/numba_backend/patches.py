"""Copying the pixels of a window into small arrays that stay in cache."""

from typing import NamedTuple

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import inline, lean, part
from gpumf.backends.numba_backend.library import Library
from gpumf.backends.numba_backend.packing import Images
from gpumf.backends.numba_backend.simd import (
    LANES,
    Vector,
    if_greater,
    lanes,
    load_some,
    maximum,
    padded,
    peek,
    prefetch,
    splat,
    store,
)
from gpumf.backends.scene import ZONE
from gpumf.backends.sources import LEAST_BACKGROUND

# Rows by which a small window is asked for ahead of its use.
AHEAD = 8


class Frame(NamedTuple):
    """Where a patch lies. Its rows are ``pitch`` apart and its layers ``plane`` apart, in flat arrays."""

    top: int
    left: int
    rows: int
    columns: int
    pitch: int
    plane: int


class Target(NamedTuple):
    """A PSF goes at ``start``. Unless ``apart`` is 0, its slopes in x, y and blur follow at that step."""

    start: int
    apart: int


class Span(NamedTuple):
    """The rows, and the columns in whole vectors, that a PSF's core reaches."""

    top: int
    bottom: int
    left: int
    right: int


class Line(NamedTuple):
    """Where a row of a layer starts in the images; and for a background on cells, in the rows around it."""

    layer: int
    start: int
    upper: int
    lower: int
    down: float


@inline
def frame_of(top: int, bottom: int, left: int, right: int) -> Frame:
    pitch = padded(right - left)
    return Frame(top, left, bottom - top, right - left, pitch, (bottom - top) * pitch)


@part
def floats(size: int) -> FloatArray:
    """Zeros, with room after them for the last vectors to run over."""
    return np.zeros(size + 2 * LANES, np.float32)


@part
def scratch(size: int) -> FloatArray:
    """Like `floats`, but only the room after them is cleared."""
    values = np.empty(size + 2 * LANES, np.float32)
    store(values, size, splat(0.0))
    store(values, size + LANES, splat(0.0))
    return values


@inline
def clear(values: FloatArray, start: int, stop: int) -> None:
    for at in range(start, stop, LANES):
        store(values, at, splat(0.0))


@inline
def line_of(images: Images, layer: int, y: int, rows: int) -> Line:
    """A background on cells is taken at the middle of this many ``rows`` from ``y`` on."""
    _, height, width = images.counts.shape
    start = (layer * height + y) * width
    if not images.cell:
        return Line(layer, start, start, start, 0.0)
    cells = images.background.shape[1]
    position = min(max((y + rows / 2) / images.cell - 0.5, 0.0), cells - 1.0)
    row = int(position)
    upper = (layer * cells + row) * width
    return Line(layer, start, upper, upper + width * (row < cells - 1), position - row)


@inline
def exposure_at(images: Images, layer: int, index: int, count: int) -> Vector:
    if images.exposure.size < images.counts.size:
        return if_greater(splat(count), lanes(), splat(peek(images.exposure, layer)), splat(0.0))
    return load_some(images.exposure, index, count)


@inline
def level_at(images: Images, line: Line, x: int, count: int) -> Vector:
    """A background on cells, for a unit of exposure."""
    upper = load_some(images.background, line.upper + x, count)
    return upper + (load_some(images.background, line.lower + x, count) - upper) * splat(line.down)


@inline
def maps_at(images: Images, line: Line, x: int, count: int) -> tuple[Vector, Vector]:
    """Background and exposure of up to 16 pixels from ``x`` on; zero where not usable."""
    zero, background, e = (
        splat(0.0),
        images.background,
        exposure_at(images, line.layer, line.start + x, count),
    )
    if images.cell:
        b = level_at(images, line, x, count) * e
    elif background.size < images.counts.size:
        b = splat(peek(background, line.layer))
    else:
        b = load_some(background, line.start + x, count)
    e = if_greater(b, zero, e, zero)
    return if_greater(e, zero, maximum(b, splat(LEAST_BACKGROUND)), zero), e


@inline
def pixels_at(images: Images, line: Line, x: int, count: int) -> tuple[Vector, Vector, Vector]:
    """The counts, and then the same."""
    # Whole vectors get code of their own, which has no masks.
    return _pixels_at(images, line, x, LANES) if count >= LANES else _pixels_at(images, line, x, count)


@inline
def _pixels_at(images: Images, line: Line, x: int, count: int) -> tuple[Vector, Vector, Vector]:
    b, e = maps_at(images, line, x, count)
    return if_greater(e, splat(0.0), load_some(images.counts, line.start + x, count), splat(0.0)), b, e


@inline
def expect_at(images: Images, index: int) -> None:
    """Ask for pixels ahead of their use: a window's rows are too far apart for the processor to foresee."""
    prefetch(images.counts, index)
    if images.exposure.size == images.counts.size:
        prefetch(images.exposure, index)
    if images.background.size == images.counts.size:
        prefetch(images.background, index)


@inline
def _expect_row(images: Images, line: Line, left: int, right: int) -> None:
    for x in range(left, right + LANES - 1, LANES):
        expect_at(images, line.start + min(x, right - 1))
        if images.cell:
            prefetch(images.background, line.lower + x)


@lean
def cut(
    images: Images, frame: Frame, counts: FloatArray, background: FloatArray, response: FloatArray
) -> None:
    """Fill in every layer's counts, background and response; zero where not usable or beyond the image."""
    layers, height, width = images.counts.shape
    top, bottom = max(frame.top, 0), min(frame.top + frame.rows, height)
    left, right = max(frame.left, 0), min(frame.left + frame.columns, width)
    if right - left < frame.columns or bottom - top < frame.rows:
        for image in (counts, background, response):
            clear(image, 0, layers * frame.plane)
    for layer in range(layers):
        share = splat(images.share[layer])
        for y in range(top - AHEAD, bottom):
            if y + AHEAD < bottom:
                _expect_row(images, line_of(images, layer, y + AHEAD, 1), left, right)
            if y < top:
                continue
            line = line_of(images, layer, y, 1)
            target = layer * frame.plane + (y - frame.top) * frame.pitch - frame.left
            for x in range(left, right, LANES):
                m, b, e = pixels_at(images, line, x, right - x)
                store(counts, target + x, m)
                store(background, target + x, b)
                store(response, target + x, e * share)


@inline
def template_at(library: Library, layer: int, y: float, x: float) -> int:
    zones = library.zones
    row = min(max(int(np.floor(y + 0.5)) // ZONE, 0), zones.shape[1] - 1)
    column = min(max(int(np.floor(x + 0.5)) // ZONE, 0), zones.shape[2] - 1)
    return np.int64(zones[layer, row, column])  # type: ignore[return-value]
