"""Which of a pixel and its neighbours is the likeliest place of a source."""

import math
from typing import Any, NamedTuple

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.elementary import SMALL, log1p, small_log1p
from gpumf.backends.numba_backend.jit import inline, lean
from gpumf.backends.numba_backend.library import STAMP_RIM, Library
from gpumf.backends.numba_backend.patches import Frame
from gpumf.backends.numba_backend.simd import (
    LANES,
    greater_bits,
    if_greater,
    load,
    maximum,
    padded,
    splat,
    total,
)
from gpumf.backends.sources import CLIMB_TIE


class Pixels(NamedTuple):
    counts: FloatArray
    null: FloatArray
    response: FloatArray
    contrast: FloatArray  # the response over the null


@inline
def stamp_corner(frame: Frame, layer: int, psf: Any) -> int:
    """Where the square that is a pixel wider than this stamp starts in the frame."""
    return layer * frame.plane + (frame.rows // 2 - psf.radius - 1) * (frame.pitch + 1)  # type: ignore[no-any-return]


@lean
def likelihoods(
    library: Library, psfs: IntArray, frame: Frame, flux: float, pixels: Pixels, around: FloatArray
) -> None:
    """ln L of a source of ``flux`` on each of the middle 3 × 3 pixels; 0 if none of it would be seen."""
    values, zero, f = library.values, splat(0.0), splat(flux)
    for dy in range(3):
        left = middle = right = zero
        for layer in range(len(psfs)):
            psf = library.layout[psfs[layer]]
            side, corner = 2 * psf.radius + 1, stamp_corner(frame, layer, psf)
            for row in range(side):
                stamp = psf.stamp + (row + STAMP_RIM) * padded(side + 2 * STAMP_RIM) + STAMP_RIM
                for column in range(0, side + 2, LANES):
                    at = corner + (row + dy) * frame.pitch + column
                    a, b, c = (
                        load(values, stamp + column),
                        load(values, stamp + column - 1),
                        load(values, stamp + column - 2),
                    )
                    m, light = load(pixels.counts, at), f * load(pixels.response, at)
                    left, middle, right = left - a * light, middle - b * light, right - c * light
                    if not greater_bits(m, zero):
                        continue
                    contrast = if_greater(m, zero, f * load(pixels.contrast, at), zero)
                    a, b, c = a * contrast, b * contrast, c * contrast
                    if greater_bits(maximum(a, maximum(b, c)), splat(SMALL)):
                        a, b, c = log1p(a), log1p(b), log1p(c)
                    else:
                        a, b, c = small_log1p(a), small_log1p(b), small_log1p(c)
                    left, middle, right = left + m * a, middle + m * b, right + m * c
        around[3 * dy], around[3 * dy + 1], around[3 * dy + 2] = total(left), total(middle), total(right)


@lean
def best_of(around: FloatArray, y: int, x: int, height: int, width: int) -> int:
    top = -math.inf
    for n in range(9):
        if around[n] == 0 or not (0 <= y + n // 3 - 1 < height and 0 <= x + n % 3 - 1 < width):
            around[n] = -math.inf
        top = max(top, around[n])
    best = 0
    while around[best] < top - CLIMB_TIE * (10 + abs(top)):
        best += 1
    return best if top > -math.inf else 4
