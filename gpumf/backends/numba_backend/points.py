"""Drawing a core with no blur, and its slopes, as most fits do: the six lines of a row stay in registers."""

from typing import Any

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import inline, lean
from gpumf.backends.numba_backend.patches import Span, Target
from gpumf.backends.numba_backend.simd import LANES, Vector, load, maximum, padded, peek, splat, store
from gpumf.backends.numba_backend.taps import Axis


@lean
def draw_point(
    values: FloatArray, psf: Any, down: Axis, across: Axis, work: FloatArray,
    span: Span, pitch: int, out: FloatArray, target: Target,
) -> None:  # fmt: skip
    step, zero, least = psf.oversample, splat(0.0), splat(-peek(values, psf.wing))
    line_pitch = padded((psf.columns + step - 1) // step) + LANES
    for column in range(0, span.right - span.left, LANES):
        places = _places(across.first + step * column, across, line_pitch)
        plain = sloped = widened = (zero, zero, zero, zero, zero, zero)
        at, due = target.start + span.top * pitch + span.left + column, down.first + 5
        for line in range(down.first, due + step * (span.bottom - span.top - 1) + 1):
            start = psf.spline + (line if 0 <= line < psf.rows else psf.rows) * step * line_pitch
            six = _loaded(values, start, places)
            plain = _pushed(plain, _inner_four(six, work, across.taps))
            sloped = _pushed(sloped, _inner_four(six, work, across.taps + across.apart))
            widened = _pushed(widened, _all_six(six, work, across.taps + 2 * across.apart))
            if line == due:
                by_blur = _inner_four(widened, work, down.taps) + _all_six(
                    plain, work, down.taps + 2 * down.apart
                )
                store(out, at, maximum(_inner_four(plain, work, down.taps), least))
                store(out, at + target.apart, _inner_four(sloped, work, down.taps))
                store(out, at + 2 * target.apart, _inner_four(plain, work, down.taps + down.apart))
                store(out, at + 3 * target.apart, by_blur)
                at, due = at + pitch, due + step


@inline
def _places(first: int, axis: Axis, pitch: int) -> tuple[int, ...]:
    a, b, c = _place(first, axis, pitch), _place(first + 1, axis, pitch), _place(first + 2, axis, pitch)
    d, e, f = _place(first + 3, axis, pitch), _place(first + 4, axis, pitch), _place(first + 5, axis, pitch)
    return a, b, c, d, e, f


@inline
def _loaded(values: FloatArray, start: int, at: tuple[int, ...]) -> tuple[Vector, ...]:
    a, b, c = load(values, start + at[0]), load(values, start + at[1]), load(values, start + at[2])
    return a, b, c, load(values, start + at[3]), load(values, start + at[4]), load(values, start + at[5])


@inline
def _place(coefficient: int, axis: Axis, line_pitch: int) -> int:
    """Where in a line the coefficients of 16 pixels start; its leading zeros, if they are all beyond it."""
    place, phase = divmod(coefficient, axis.step)
    return phase * line_pitch + LANES + place if place > -LANES and coefficient < axis.length else 0


@inline
def _pushed(six: tuple[Vector, ...], last: Vector) -> Any:
    return six[1], six[2], six[3], six[4], six[5], last


@inline
def _inner_four(six: tuple[Vector, ...], work: FloatArray, taps: int) -> Vector:
    first = six[1] * splat(peek(work, taps + 1)) + six[2] * splat(peek(work, taps + 2))
    return first + six[3] * splat(peek(work, taps + 3)) + six[4] * splat(peek(work, taps + 4))


@inline
def _all_six(six: tuple[Vector, ...], work: FloatArray, taps: int) -> Vector:
    return (
        _inner_four(six, work, taps) + six[0] * splat(peek(work, taps)) + six[5] * splat(peek(work, taps + 5))
    )
