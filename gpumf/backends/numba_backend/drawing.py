"""Drawing a PSF between pixels: its core, and its wing."""

import math
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.cores import draw_core
from gpumf.backends.numba_backend.jit import inline, lean, part
from gpumf.backends.numba_backend.library import Library
from gpumf.backends.numba_backend.patches import Frame, Span, Target, clear, scratch, template_at
from gpumf.backends.numba_backend.simd import (
    LANES,
    if_greater,
    lanes,
    load,
    maximum,
    minimum,
    padded,
    peek,
    pick,
    splat,
    sqrt,
    store,
    whole,
)
from gpumf.backends.numba_backend.taps import gaussian_reach, taps_room, write_gaussian
from gpumf.backends.sources import BLUR, FLUX, GAINS, Sources, X, Y


@part
def draw(
    values: FloatArray, psf: Any, frame: Frame, x: float, y: float, blur: float, wing: float,
    out: FloatArray, target: Target,
) -> tuple[int, int]:  # fmt: skip
    """Write the core plus ``wing`` times the wing. It is zero, and not written, beyond the range returned."""
    step = psf.oversample
    reach = gaussian_reach(blur * step * step)
    start_y, start_x = psf.origin_y + step * (frame.top - y), psf.origin_x + step * (frame.left - x)
    top, bottom = _reached(start_y, step, psf.rows, reach, frame.rows)
    left, right = _reached(start_x, step, psf.columns, reach, frame.columns)
    span = Span(top, bottom if left < right else top, left // LANES * LANES, padded(right))
    has_wing = wing > 0 and psf.reach > 0
    top, bottom = (0, frame.rows) if has_wing else (span.top, span.bottom)
    if bottom - top > span.bottom - span.top or span.right - span.left < frame.pitch:
        for kind in range(4 if target.apart else 1):
            plane = target.start + kind * target.apart
            clear(out, plane + top * frame.pitch, plane + bottom * frame.pitch)
    if span.top < span.bottom:
        rank = psf.rank if blur < psf.width**2 else psf.blurred_rank
        rank = rank if rank < min(2 * reach + 4, psf.rows) else 0
        lines = rank or min(psf.rows, step * (span.bottom - span.top) + 2 * reach + 6)
        room = 7 * taps_room(reach) + LANES + 3 * lines * frame.pitch + 3 * rank * padded(frame.rows)
        work = np.empty(room, np.float32)
        write_gaussian(blur * step * step, reach, work)
        draw_core(values, psf, rank, reach, start_y, start_x, work, span, frame.pitch, out, target)
    if has_wing:
        _add_wing(values, psf, frame, x, y, wing, out, target.start)
    return top * frame.pitch, bottom * frame.pitch


@inline
def _reached(start: float, step: int, length: int, reach: int, pixels: int) -> tuple[int, int]:
    """The range of pixels that take any of ``length`` coefficients."""
    low, high = math.floor((-3 - reach - start) / step) + 1, math.ceil((length + 2 + reach - start) / step)
    return min(max(low, 0), pixels), min(max(high, 0), pixels)


@lean
def _add_wing(
    values: FloatArray, psf: Any, frame: Frame, x: float, y: float, scale: float, out: FloatArray, start: int
) -> None:
    zero, amount, level = splat(0.0), splat(scale), splat(scale * peek(values, psf.wing))
    for column in range(0, frame.pitch, LANES):
        left, right = frame.left + column - x, frame.left + min(column + LANES, frame.columns) - 1 - x
        nearest, furthest = max(left, 1 - LANES - left, 0.0) ** 2, max(-left, right) ** 2
        across = (lanes() + splat(left)) * (lanes() + splat(left))
        for row in range(frame.rows):
            at, down = start + row * frame.pitch + column, (frame.top + row - y) ** 2
            if furthest + down <= psf.level**2:
                store(out, at, load(out, at) + level)
                continue
            # The radii of 16 neighbouring pixels lie within 16 steps of the table.
            inner = min(int(math.sqrt(np.float32(nearest + down))), psf.reach)
            radius = sqrt(across + splat(down))
            beyond = radius - splat(inner)
            steps = whole(minimum(beyond, splat(LANES - 1)))
            low, high = (
                pick(load(values, psf.wing + inner), steps),
                pick(load(values, psf.wing + inner + 1), steps),
            )
            wing = if_greater(radius, splat(psf.reach - 1), zero, low + (high - low) * (beyond - steps))
            store(out, at, maximum(load(out, at) + amount * wing, zero))


@part
def add_sources(
    library: Library, frame: Frame, sources: Sources, which: IntArray, scale: float, error: float,
    response: FloatArray, image: FloatArray,
) -> None:  # fmt: skip
    """Add ``scale`` times the counts of ``sources[which]`` to ``image``, and ``error`` times them blurred."""
    if len(which) == 0:
        return
    values, drawn, target = library.values, scratch(frame.plane), Target(0, 0)
    for index in which:
        flux, x, y, blur = sources[index, FLUX], sources[index, X], sources[index, Y], sources[index, BLUR]
        for layer in range(len(library.zones)):
            psf = library.layout[template_at(library, layer, y, x)]
            gain = sources[index, GAINS + layer] if sources.shape[1] > GAINS else 1.0
            for term in range(2 if error else 1):
                # A blur leaves the wing as it is, so the first term draws that of both.
                wing = 0.0 if term else 1 + error / scale
                first, last = draw(
                    values, psf, frame, x, y, blur + term * (blur + psf.width**2), wing, drawn, target
                )
                amount, start = splat(flux * gain * (error if term else scale)), layer * frame.plane
                for at in range(first, last, LANES):
                    light = amount * load(drawn, at) * load(response, start + at)
                    store(image, start + at, load(image, start + at) + light)
