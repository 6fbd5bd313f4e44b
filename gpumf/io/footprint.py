"""Where a detector saw the sky, told from its photons alone.

The footprint is the convex hull of the photons, less every disc that is too empty to be chance. The hull
gives straight edges to the pixel; the discs find notches, dead chips and the gaps between arrays.
"""

import math

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.io.pixels import chunks

# Background photons that an empty disc must have been expected to hold. Chance leaves none so empty,
# and few even where vignetting has thinned the background to a third.
VOID = 25.0
# An empty disc reaches this many mean spacings of the photons past the true edge before it meets one.
OVERREACH = 0.45
# The hull of a full rectangle misses about this many photons' worth of area, at most.
CHANCE_LOSS = 60.0
# Discs are sought on cells, of which there are at most this many a side.
CELLS = 384
# With less of the hull left than this, the photons are a few sources on next to no background.
LEAST_SHARE = 0.1
# Photons in a pixel from which a half-filled rim would bias the background beside it.
DENSE = 1.0


def footprint(counts: IntArray, within: BoolArray | None = None) -> BoolArray | None:
    """The pixels that saw the sky, of those ``within``; None if that is all of them, or cannot be told."""
    cell = math.ceil(max(counts.shape) / CELLS)
    sums, left, right = _summary(counts, cell)
    if np.count_nonzero(sums) < VOID:
        return None
    left, right = np.floor(_envelope(left) + 0.5), np.ceil(-_envelope(-right) - 0.5)
    corners = np.arange(sums.shape[1]) * cell
    rows = [np.minimum(np.arange(len(sums)) * cell + offset, len(counts) - 1) for offset in (0, cell - 1)]
    inner = np.all(
        [(left[row, None] <= corners) & (corners + cell - 1 <= right[row, None]) for row in rows], axis=0
    )
    if not sums[inner].any():
        return None
    density = _density(sums, inner)
    void = _voids(sums, inner, density)
    if np.count_nonzero(inner & ~void) < LEAST_SHARE * np.count_nonzero(inner):
        return None
    lost = (counts.size if within is None else np.count_nonzero(within)) - np.nansum(
        right - left + 1, dtype=float
    )
    short = _short_sides(counts)
    if density > DENSE * cell**2 and (lost * density / cell**2 > CHANCE_LOSS or any(short)):
        left, right = _without_rim(left, right, counts.shape[1], short)
    mask = np.empty(counts.shape, bool)
    columns = np.arange(counts.shape[1], dtype=np.float32)
    for (part,) in chunks(counts.shape):
        mask[part] = (left[part, None] <= columns) & (columns <= right[part, None])
        cells = void[np.arange(part.start, part.stop) // cell]
        if cells.any():
            mask[part] &= ~np.repeat(cells, cell, axis=1)[:, : counts.shape[1]]
    lost = mask.size - np.count_nonzero(mask) if within is None else np.count_nonzero(within & ~mask)
    return mask if lost * density / cell**2 > CHANCE_LOSS else None


def _short_sides(counts: IntArray) -> list[bool]:
    """Whether the bottom, top, left and right pixels plainly hold less than those next to them."""
    if min(counts.shape) < 4:
        return [False] * 4
    pairs = (counts[:2], counts[:-3:-1], counts.T[:2], counts.T[:-3:-1])
    sums = [pair.sum(axis=1, dtype=float) for pair in pairs]
    return [inner - outer > max(4 * math.sqrt(inner + outer), 0.1 * inner) for outer, inner in sums]


def _without_rim(
    left: FloatArray, right: FloatArray, width: int, short: list[bool]
) -> tuple[FloatArray, FloatArray]:
    """The hull less its outermost pixels, which the detector only partly covers. A full side is kept."""

    def inward(ends: FloatArray, full: bool) -> FloatArray:
        padded = np.concatenate([[np.nan if short[0] else ends[0]], ends, [np.nan if short[1] else ends[-1]]])
        return np.maximum.reduce([padded[:-2], padded[2:], ends + ((ends > 0) | (not full))]).astype(
            np.float32
        )

    return inward(left, not short[2]), width - 1 - inward(width - 1 - right, not short[3])


def _summary(counts: IntArray, cell: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The counts in each cell, and the first and last photon of each row (NaN where it has none)."""
    height, width = counts.shape
    sums = np.empty((-(-height // cell), -(-width // cell)))
    left, right = np.full((2, height), np.nan, np.float32)
    corners = np.arange(0, width, cell)
    # A bit a pixel, so that a row is quick to search from either end.
    lit = np.empty((height, -(-width // 8)), np.uint8)
    for number, start in enumerate(range(0, height, cell)):
        block = counts[start : start + cell]
        sums[number] = np.add.reduceat(block.sum(axis=0, dtype=np.uint32), corners, dtype=float)
        lit[start : start + cell] = np.packbits(block > 0, axis=1)
    (rows,) = np.nonzero(lit.any(axis=1))
    some = lit[rows] > 0
    first, last = some.argmax(axis=1), some.shape[1] - 1 - some[:, ::-1].argmax(axis=1)
    left[rows] = 8 * first + np.unpackbits(lit[rows, first, None], axis=1).argmax(axis=1)
    right[rows] = 8 * last + 7 - np.unpackbits(lit[rows, last, None], axis=1)[:, ::-1].argmax(axis=1)
    return sums, left, right


def _envelope(values: FloatArray) -> FloatArray:
    """The largest convex function under the values that are known, and NaN beyond them."""
    known = np.flatnonzero(np.isfinite(values))
    # A point on or above the line between its neighbours is no corner, and a few passes drop most of those.
    for _ in range(6):
        slopes = np.diff(values[known]) / np.diff(known)
        known = np.delete(known, np.flatnonzero(np.diff(slopes) <= 0) + 1)
    chain: list[tuple[int, float]] = []
    for at, value in zip(known.tolist(), values[known].tolist(), strict=True):
        while len(chain) > 1:
            (first, low), (second, middle) = chain[-2:]
            if (middle - low) * (at - first) < (value - low) * (second - first):
                break
            chain.pop()
        chain.append((at, value))
    rows, ends = np.transpose(chain)
    return np.interp(np.arange(len(values)), rows, ends, left=np.nan, right=np.nan).astype(np.float32)


def _density(sums: FloatArray, inner: BoolArray) -> float:
    """Background photons in a cell: the lower quartile over boxes that hold a few dozen, but not none."""
    from scipy.ndimage import uniform_filter

    density, side = float(sums[inner].mean()), 0
    for _ in range(8):
        side, before = min(math.ceil(math.sqrt(VOID / density)), max(sums.shape)), side
        if side <= before:
            break
        photons, area = (
            uniform_filter(plane, side, mode="constant")[inner] for plane in (sums * inner, inner * 1.0)
        )
        lit = photons * side**2 > 0.5
        density = float(np.quantile(photons[lit] / area[lit], 0.25))
    return density


def _voids(sums: FloatArray, inner: BoolArray, density: float) -> BoolArray:
    from scipy import ndimage

    radius = math.sqrt(VOID / (math.pi * density))
    if radius < 1:
        # Every cell on the detector is well filled, and those next to an empty one may be half off it.
        return ndimage.binary_dilation((sums == 0) & inner, np.ones((3, 3)))
    rim = min(math.ceil(radius) + 1, max(sums.shape))
    inside = (slice(rim, -rim),) * 2
    centres = ~near(np.pad(sums > 0, rim), radius)
    void = near(centres, radius - OVERREACH / math.sqrt(density))[inside]
    if not void.any():
        return void
    # A stray photon far from the chips is not a chip.
    labels, _ = ndimage.label(~void)
    area, photons = np.bincount(labels.ravel()), np.bincount(labels.ravel(), sums.ravel())
    return void | ((area < math.pi * radius**2) & (photons < VOID))[labels]


def near(marks: BoolArray, radius: float) -> BoolArray:
    """The cells within ``radius`` of a mark. For discs this small a distance transform is far slower."""
    result, widened, half = np.zeros_like(marks), marks.copy(), 0
    for rows in range(min(int(radius), len(marks) - 1), -1, -1):
        while (half + 1) ** 2 + rows**2 <= radius**2 and half + 1 < marks.shape[1]:
            half += 1
            widened[:, half:] |= marks[:, :-half]
            widened[:, :-half] |= marks[:, half:]
        result[rows:] |= widened[: len(marks) - rows]
        result[: len(marks) - rows] |= widened[rows:]
    return result
