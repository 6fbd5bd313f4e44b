"""The weights that take a spline's coefficients to pixels, along one axis."""

import math
from typing import NamedTuple

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import inline, lean
from gpumf.backends.numba_backend.simd import LANES, load, padded, peek, poke, splat, store

# Zeros on either side of the Gaussian, for the spline's four taps and a second difference to run over.
RIM = 5


class Axis(NamedTuple):
    """Pixel p takes ``span`` coefficients from ``first + step · p`` on, out of the spline's ``length``.

    Their weights for the value start at ``taps``; those for its slopes in position and in blur follow,
    each ``apart`` from the last.
    """

    first: int
    span: int
    step: int
    length: int
    taps: int
    apart: int


@inline
def gaussian_reach(variance: float) -> int:
    return int(5 * math.sqrt(variance)) + 3 if variance > 0 else 0


@inline
def taps_room(reach: int) -> int:
    """The length of the Gaussian, or of one row of taps."""
    return padded(2 * reach + 2 * RIM + 1)


@lean
def write_gaussian(variance: float, reach: int, work: FloatArray) -> None:
    """exp(−t)·Iₙ(t) about ``work[RIM + reach]``, by the continued fraction of its ratios."""
    centre = RIM + reach
    for at in range(0, taps_room(reach) + LANES, LANES):
        store(work, at, splat(0.0))
    # The fraction starts from its limit for large n, and so has settled after a few terms.
    start = reach + reach // 4 + 2
    ratio = variance / (start + 0.5 + math.sqrt((start + 1.5) ** 2 + variance**2))
    beyond = 0.0
    for n in range(start if reach else 0, 0, -1):
        ratio = variance / (2 * n + variance * ratio)
        if n <= reach:
            poke(work, centre + n, ratio)
            beyond = ratio * (1 + beyond)
    value = 1 / (1 + 2 * beyond)
    poke(work, centre, value)
    for n in range(1, reach + 1):
        value *= peek(work, centre + n)
        value *= value > 1e-12
        poke(work, centre + n, value)
        poke(work, centre - n, value)


@lean
def axis_from(start: float, step: int, length: int, reach: int, work: FloatArray, taps: int) -> Axis:
    """The axis whose first pixel is at ``start`` on the spline, with the Gaussian that ``work`` holds."""
    knot = math.floor(start)
    f = start - knot
    g = 1 - f
    value = (g * g * g / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f / 6)
    slope = (g * g / 2, f * (2 - 1.5 * f), -g * (2 - 1.5 * g), -f * f / 2)
    # Without a blur the slope in it needs the neighbours too: a second difference of the four.
    count, apart = 2 * reach + 6, taps_room(reach)
    for n in range(0, count, LANES):
        plain = sloped = widened = splat(0.0)
        for j in range(4):
            at = RIM - 1 + n - j
            weight = load(work, at)
            plain += splat(value[j]) * weight
            sloped += splat(slope[j] * step) * weight
            bend = load(work, at - 1) + load(work, at + 1) - (weight + weight)
            widened += splat(value[j] * step * step / 2) * bend
        store(work, taps + n, plain)
        store(work, taps + apart + n, sloped)
        store(work, taps + 2 * apart + n, widened)
    return Axis(int(knot) - 2 - reach, count, step, length, taps, apart)
