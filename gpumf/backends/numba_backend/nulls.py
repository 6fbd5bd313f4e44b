"""A candidate's null distribution on its lattice, and the saddlepoint of that."""

import math

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import lean
from gpumf.backends.numba_backend.simd import (
    LANES,
    greater_bits,
    if_greater,
    load,
    lowest_bit,
    maximum,
    peek,
    poke,
    splat,
    total,
)
from gpumf.backends.sources import DEVIANCE, NULL_STEPS, TILT, VARIANCE

MAX_NEWTON_STEPS = 60


@lean
def share_between_steps(
    size: int, weights: FloatArray, null: FloatArray, steps: float, rates: FloatArray
) -> None:
    # Most pixels are on the lowest four steps. Their rates are the second differences in k of
    # Σ b·max(position − k, 0), which vectors can sum.
    over_3 = over_2 = over_1 = over_0 = low = zero = splat(0.0)
    four = splat(4.0)
    for at in range(0, size, LANES):
        position = load(weights, at) * splat(steps)
        b = if_greater(four, position, load(null, at), zero)
        over_3 += b * maximum(position - splat(3.0), zero)
        over_2 += b * maximum(position - splat(2.0), zero)
        over_1 += b * maximum(position - splat(1.0), zero)
        over_0 += b * position
        low += b
        bits = ~greater_bits(four, position) & (2**LANES - 1)
        while bits:
            pixel = at + lowest_bit(bits)
            bits &= bits - 1
            exact, rate = peek(weights, pixel) * steps, peek(null, pixel)
            lower = min(int(exact), NULL_STEPS - 1)
            poke(rates, lower, peek(rates, lower) + rate * max(lower + 1 - exact, 0.0))
            poke(rates, lower + 1, peek(rates, lower + 1) + rate * (exact - lower))
    above = (total(over_0) + total(low), total(over_0), total(over_1), total(over_2), total(over_3), 0.0, 0.0)
    for k in range(5):
        rates[k] += max(above[k] - 2 * above[k + 1] + above[k + 2], 0.0)


@lean
def find_saddle(rates: FloatArray, excess: float, saddle: FloatArray) -> None:
    """Newton's method on ln K′, which is convex, so that it descends steadily from above."""
    none, mean, spread = _moments(rates, 0.0)
    if excess <= 0 or mean <= 0:
        return
    top = NULL_STEPS
    while rates[top] <= 0:
        top -= 1
    target = math.log(mean + excess)
    tilt = min(math.log1p(excess / mean) * mean / spread, (target - math.log(rates[top] * top)) / top)
    for _ in range(MAX_NEWTON_STEPS):
        cumulant, slope, curvature = _moments(rates, tilt)
        step = (math.log(slope) - target) * slope / curvature
        if abs(step) <= 1e-5 * tilt + 1e-14:
            break
        tilt = max(tilt - step, 0.0)
    saddle[TILT], saddle[VARIANCE] = tilt, curvature
    saddle[DEVIANCE] = tilt * (mean + excess) - (cumulant - none)


@lean
def _moments(rates: FloatArray, tilt: float) -> tuple[float, float, float]:
    """Σ kⁿ·rates[k]·exp(tilt·k) for n = 0, 1 and 2."""
    factor = math.exp(tilt)
    odd, even, growth = factor, factor * factor, factor * factor
    zeroth = first = second = 0.0
    for k in range(1, NULL_STEPS, 2):
        a, b, weight = peek(rates, k) * odd, peek(rates, k + 1) * even, np.float64(k)
        zeroth += a + b
        first += a * weight + b * (weight + 1)
        second += a * (weight * weight) + b * ((weight + 1) * (weight + 1))
        odd, even = odd * growth, even * growth
    return zeroth, first, second
