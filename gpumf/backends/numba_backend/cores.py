"""Drawing the core of a PSF from its spline.

The lines of the spline are filtered across, and each row of pixels is a weighted sum of a few of those.
Where the spline is a sum of fewer separable terms than a row would need lines, the terms serve instead.
"""

from typing import Any

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import lean
from gpumf.backends.numba_backend.patches import Span, Target
from gpumf.backends.numba_backend.points import draw_point
from gpumf.backends.numba_backend.simd import LANES, load, maximum, padded, peek, splat, store
from gpumf.backends.numba_backend.taps import Axis, axis_from, taps_room


@lean
def draw_core(
    values: FloatArray, psf: Any, rank: int, reach: int, start_y: float, start_x: float, work: FloatArray,
    span: Span, pitch: int, out: FloatArray, target: Target,
) -> None:  # fmt: skip
    step, room, slopes = psf.oversample, taps_room(reach), target.apart > 0
    width, height = span.right - span.left, span.bottom - span.top
    down = axis_from(start_y + step * span.top, step, psf.rows, reach, work, room + LANES)
    across = axis_from(start_x + step * span.left, step, psf.columns, reach, work, 4 * room + LANES)
    if slopes and reach == 0 and rank == 0:
        draw_point(values, psf, down, across, work, span, pitch, out, target)
        return
    lines, lowest = 7 * room + LANES, max(down.first, 0)
    weights = lines + 3 * rank * width
    if rank:
        _filter_lines(values, psf.across, 0, rank, across, slopes, work, lines, width)
        _filter_lines(values, psf.down, 0, rank, down, slopes, work, weights, padded(height))
    else:
        highest = min(down.first + step * (height - 1) + down.span, psf.rows)
        _filter_lines(values, psf.spline, lowest, highest, across, slopes, work, lines, width)
    # A core is what stands above a level wing, and so may be negative by as much.
    least = splat(-peek(values, psf.wing))
    apart, stride = (padded(height), 3 * padded(height)) if rank else (down.apart, 1)
    for row in range(height):
        first, weight, count = lines, weights + row, rank
        if not rank:
            start = down.first + step * row
            first, weight = lines + 3 * width * (max(start, 0) - lowest), down.taps + max(-start, 0)
            count = min(start + down.span, psf.rows) - max(start, 0)
        for column in range(0, width, LANES):
            at, line, tap = (
                target.start + (span.top + row) * pitch + span.left + column,
                first + column,
                weight,
            )
            value = by_x = by_y = by_blur_x = by_blur_y = splat(0.0)
            if slopes:
                for _ in range(count):
                    plain, level = load(work, line), splat(peek(work, tap))
                    value += plain * level
                    by_x += load(work, line + width) * level
                    by_blur_x += load(work, line + 2 * width) * level
                    by_y += plain * splat(peek(work, tap + apart))
                    by_blur_y += plain * splat(peek(work, tap + 2 * apart))
                    line, tap = line + 3 * width, tap + stride
                store(out, at + target.apart, by_x)
                store(out, at + 2 * target.apart, by_y)
                store(out, at + 3 * target.apart, by_blur_x + by_blur_y)
            else:
                for _ in range(count):
                    value += load(work, line) * splat(peek(work, tap))
                    line, tap = line + 3 * width, tap + stride
            store(out, at, maximum(value, least))


@lean
def _filter_lines(
    values: FloatArray, offset: int, first: int, last: int, axis: Axis, slopes: bool,
    work: FloatArray, target: int, width: int,
) -> None:  # fmt: skip
    """Lines ``first`` to ``last`` of those at ``offset``, on ``width`` pixels, as [line, kind, pixel]."""
    step = axis.step
    pitch = padded((axis.length + step - 1) // step) + LANES
    for column in range(0, width, LANES):
        start = axis.first + step * column
        low, high = max(-start - step * (LANES - 1), 0), min(axis.span, axis.length - start)
        place, first_phase = divmod(start + low, step)
        for line in range(first, last):
            at, phase = offset + (line * step + first_phase) * pitch + LANES + place, first_phase
            plain = sloped = widened = splat(0.0)
            for tap in range(axis.taps + low, axis.taps + high):
                coefficients = load(values, at)
                plain += coefficients * splat(peek(work, tap))
                if slopes:
                    sloped += coefficients * splat(peek(work, tap + axis.apart))
                    widened += coefficients * splat(peek(work, tap + 2 * axis.apart))
                if step == 1:
                    at += 1
                else:
                    at, phase = (at + pitch, phase + 1) if phase < step - 1 else (at + 1 - phase * pitch, 0)
            to = target + 3 * (line - first) * width + column
            store(work, to, plain)
            if slopes:
                store(work, to + width, sloped)
                store(work, to + 2 * width, widened)
