"""Looking for a neighbour that a source's own peak hides."""

import math

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.drawing import add_sources
from gpumf.backends.numba_backend.jit import lean, part, vector_kernel
from gpumf.backends.numba_backend.library import Library, library_of
from gpumf.backends.numba_backend.packing import Images, floats_of, images_of, integers_of, known_arrays
from gpumf.backends.numba_backend.patches import Frame, cut, floats, frame_of, scratch, template_at
from gpumf.backends.numba_backend.simd import (
    LANES,
    greater_bits,
    load,
    lowest_bit,
    maximum,
    padded,
    peek,
    splat,
    store,
)
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene
from gpumf.backends.sources import MAX_RESIDUALS, MODEL_ERROR, Known, Sources


def find_residuals(scene: Scene, known: Known, windows: IntArray, levels: FloatArray) -> IntArray:
    peaks = np.full((len(windows), MAX_RESIDUALS, 2), -1, np.int64)
    inputs = (
        images_of(scene),
        library_of(scene),
        *known_arrays(known),
        integers_of(windows),
        floats_of(levels),
    )
    share_out(_find_residuals, len(windows), *inputs, peaks, grain=32)
    return peaks[peaks[:, :, 0] >= 0]


@vector_kernel
def _find_residuals(
    first: int,
    last: int,
    images: Images,
    library: Library,
    sources: Sources,
    start: IntArray,
    index: IntArray,
    windows: IntArray,
    levels: FloatArray,
    peaks: IntArray,
) -> None:
    layers = len(images.counts)
    for job in range(first, last):
        top, bottom, left, right = windows[job, 0], windows[job, 1], windows[job, 2], windows[job, 3]
        frame = frame_of(top, bottom, left, right)
        size = layers * frame.plane
        counts, null, response = scratch(size), scratch(size), scratch(size)
        cut(images, frame, counts, null, response)
        add_sources(
            library, frame, sources, index[start[job] : start[job + 1]], 1 + MODEL_ERROR, 0.0, response, null
        )
        width = math.inf
        for layer in range(layers):
            psf = template_at(library, layer, float((top + bottom) // 2), float((left + right) // 2))
            width = min(width, library.layout[psf].width)
        stride, r = max(1, int(width + 0.5)), int(3 * width)
        aperture = np.empty(2 * r + 1, np.float32)
        for k in range(r + 1):
            aperture[r - k] = aperture[r + k] = math.sqrt(2) * math.exp(-0.5 * (k / width) ** 2)
        rows = (frame.rows - 1) // stride + 1
        sums = floats(2 * rows * (frame.pitch + padded(2 * r + 1)) + 2 * LANES)
        excess = np.zeros((rows + 2, (frame.columns - 1) // stride + 3))
        _sum_down(counts, null, layers, frame, aperture, stride, sums)
        if _sum_across(sums, frame, aperture, stride, levels[job], excess):
            _highest_peaks(excess, levels[job], top - stride, left - stride, stride, peaks[job])


@lean
def _sum_down(
    counts: FloatArray, null: FloatArray, layers: int, frame: Frame, aperture: FloatArray, stride: int,
    sums: FloatArray,
) -> None:  # fmt: skip
    """For every ``stride``-th row, a line of the counts and a line of the null, with zeros between."""
    r, length = len(aperture) // 2, frame.pitch + padded(len(aperture))
    for n, row in enumerate(range(0, frame.rows, stride)):
        for column in range(0, frame.pitch, LANES):
            m = b = splat(0.0)
            for layer in range(layers):
                for y in range(max(row - r, 0), min(row + r + 1, frame.rows)):
                    at, weight = layer * frame.plane + y * frame.pitch + column, peek(aperture, y - row + r)
                    m += splat(weight) * load(counts, at)
                    b += splat(weight) * load(null, at)
            store(sums, 2 * n * length + r + column, m)
            store(sums, (2 * n + 1) * length + r + column, b)


@lean
def _sum_across(
    sums: FloatArray, frame: Frame, aperture: FloatArray, stride: int, level: float, excess: FloatArray
) -> bool:
    """Fill in the likelihood ratios that could pass ``level``, and tell whether any does."""
    length, any_passed, spare = frame.pitch + padded(len(aperture)), False, len(sums) - 2 * LANES
    for n in range(len(excess) - 2):
        for column in range(0, frame.columns, LANES):
            m = b = zero = splat(0.0)
            for k in range(len(aperture)):
                m += splat(peek(aperture, k)) * load(sums, 2 * n * length + column + k)
                b += splat(peek(aperture, k)) * load(sums, (2 * n + 1) * length + column + k)
            # χ²/2 is above the likelihood ratio, and spares most of the logarithms.
            above = maximum(m - b, zero)
            bits = greater_bits(above * above, splat(2 * level) * b)
            store(sums, spare, m)
            store(sums, spare + LANES, b)
            while bits:
                lane = lowest_bit(bits)
                bits &= bits - 1
                if (column + lane) % stride == 0 and column + lane < frame.columns:
                    seen, expected = np.float64(sums[spare + lane]), max(sums[spare + LANES + lane], 1e-20)
                    ratio = seen * math.log(seen / expected) - (seen - expected)
                    excess[n + 1, (column + lane) // stride + 1] = ratio
                    any_passed = any_passed or bool(ratio > level)
    return any_passed


@part
def _highest_peaks(
    excess: FloatArray, level: float, top: int, left: int, stride: int, peaks: IntArray
) -> None:
    """Fill ``peaks``, highest first, from a grid that has a border of zeros."""
    heights = np.zeros(len(peaks))
    for row in range(1, excess.shape[0] - 1):
        for column in range(1, excess.shape[1] - 1):
            height = excess[row, column]
            if height <= max(level, heights[-1]):
                continue
            is_peak = True
            for n in range(9):
                is_peak &= height >= excess[row + n // 3 - 1, column + n % 3 - 1]
            if is_peak:
                place = len(peaks) - 1
                while place > 0 and heights[place - 1] < height:
                    heights[place] = heights[place - 1]
                    peaks[place, 0], peaks[place, 1] = peaks[place - 1, 0], peaks[place - 1, 1]
                    place -= 1
                heights[place], peaks[place, 0], peaks[place, 1] = (
                    height,
                    top + stride * row,
                    left + stride * column,
                )
