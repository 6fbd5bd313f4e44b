"""Picking the peaks of a strip's score that pass its screen."""

import math

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.jit import inline, lean
from gpumf.backends.numba_backend.packing import Images
from gpumf.backends.numba_backend.patches import Frame, line_of, pixels_at
from gpumf.backends.numba_backend.screens import Screens
from gpumf.backends.numba_backend.simd import (
    LANES,
    greater_bits,
    load,
    lowest_bit,
    maximum,
    padded,
    peek,
    poke,
    splat,
    total,
)

# Binning changes the score beside a bright source by up to about this share.
SHOULDER = 0.08


@lean
def pick_peaks(
    images: Images, screens: Screens, kind: int, floor: float, strip: Frame,
    score: FloatArray, origin: int, pitch: int, peaks: IntArray,
) -> int:  # fmt: skip
    """Fill ``peaks`` with rows (y, x), and return how many. ``score`` needs a margin of one pixel all round.

    It may be above the true S, as it is where photons were scattered and no background taken off.
    """
    fence(score, origin, pitch, strip.rows, strip.columns)
    found = 0
    for row in range(strip.rows):
        for column in range(0, strip.columns, LANES):
            bits = maxima_at(score, origin + row * pitch + column, pitch, floor, 0.0, strip.columns - column)
            while bits:
                y, x = strip.top + row, strip.left + column + lowest_bit(bits)
                bits &= bits - 1
                if passes(images, screens, kind, floor, strip, y, x):
                    peaks[found, 0], peaks[found, 1] = y, x
                    found += 1
    return found


@lean
def fence(score: FloatArray, origin: int, pitch: int, rows: int, columns: int) -> None:
    """Put −∞ all round the scores."""
    for row in range(-1, rows + 1):
        for column in range(-1, columns + 1, columns + 1 if 0 <= row < rows else 1):
            poke(score, origin + row * pitch + column, -math.inf)


@inline
def maxima_at(score: FloatArray, at: int, pitch: int, floor: float, slack: float, count: int) -> int:
    """A bit for each of up to 16 scores that is above ``floor`` and a 3 × 3 maximum, or the first of equals.

    With a ``slack``, also for those that would be, were they higher by that and by their `SHOULDER`.
    """
    here = load(score, at)
    bits: int = greater_bits(here, splat(floor))
    if not bits:
        return bits
    if slack:
        here += splat(slack) + splat(SHOULDER) * here
    up, down = at - pitch, at + pitch
    before = maximum(
        maximum(load(score, up - 1), load(score, up)), maximum(load(score, up + 1), load(score, at - 1))
    )
    after = maximum(
        maximum(load(score, down - 1), load(score, down)), maximum(load(score, down + 1), load(score, at + 1))
    )
    return bits & greater_bits(here, before) & ~greater_bits(after, here) & ((1 << min(count, LANES)) - 1)  # type: ignore[no-any-return]


@lean
def passes(images: Images, screens: Screens, kind: int, floor: float, strip: Frame, y: int, x: int) -> bool:
    """Whether the pixel's own S passes the screen."""
    score, variance = _direct(images, screens, kind, y, x)
    nodes = screens.spread.shape[1]
    spread, first = math.sqrt(variance), kind * nodes
    node = first
    while node < first + nodes - 2 and peek(screens.spread, node + 1) < spread:
        node += 1
    low, high = peek(screens.spread, node), peek(screens.spread, node + 1)
    toward = min(max((spread - low) / (high - low), 0.0), 1.0)
    level = peek(screens.level, node) * (1 - toward) + peek(screens.level, node + 1) * toward
    if score <= max(level, floor):
        return False
    # On the strip's rim it may be only the flank of a peak in the next strip. If S is still rising some way
    # beyond, that strip is sure to find it, though its filter may differ a little.
    beyond = max(screens.radius[kind] // 8, 2)
    v = y + beyond * (int(y == strip.top + strip.rows - 1) - int(y == strip.top))
    u = x + beyond * (int(x == strip.left + strip.columns - 1) - int(x == strip.left))
    if (v != y or u != x) and 0 <= v < images.counts.shape[1] and 0 <= u < images.counts.shape[2]:
        further, its_variance = _direct(images, screens, kind, v, u)
        return further <= score or its_variance < 0.8 * variance
    return True


@lean
def _direct(images: Images, screens: Screens, kind: int, y: int, x: int) -> tuple[float, float]:
    """S and its variance at one pixel."""
    layers, height, width = images.counts.shape
    r = screens.radius[kind]
    values, pitch = screens.values, padded(2 * r + 1)
    left, right = max(x - r, 0), min(x + r + 1, width)
    score = variance = splat(0.0)
    for layer in range(layers):
        for v in range(max(y - r, 0), min(y + r + 1, height)):
            taps = screens.filter[kind, layer] + (v - y + r) * pitch - x + r
            line = line_of(images, layer, v, 1)
            for u in range(left, right, LANES):
                m, b, _ = pixels_at(images, line, u, right - u)
                w = load(values, taps + u)
                score += (m - b) * w
                variance += b * w * w
    return total(score), total(variance)
