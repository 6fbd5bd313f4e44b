"""Scanning a dense strip under a smooth filter: on blocks of pixels, then pixel by pixel at their peaks."""

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.filtering import add_separable, copy_excess
from gpumf.backends.numba_backend.jit import inline, lean
from gpumf.backends.numba_backend.packing import Images
from gpumf.backends.numba_backend.patches import (
    Frame,
    Line,
    clear,
    expect_at,
    exposure_at,
    frame_of,
    level_at,
    line_of,
    pixels_at,
)
from gpumf.backends.numba_backend.peaks import fence, maxima_at, passes
from gpumf.backends.numba_backend.screens import Screens
from gpumf.backends.numba_backend.simd import (
    LANES,
    Vector,
    if_greater,
    load,
    load_some,
    lowest_bit,
    padded,
    pair_sums,
    peek,
    splat,
    store,
    total,
)

# A climb over the pixels is given up below this share of the floor.
HOPELESS = 0.9


@lean
def scan_binned(
    images: Images, screens: Screens, kind: int, floor: float, slack: float, strip: Frame,
    excess: FloatArray, line: FloatArray, score: FloatArray, peaks: IntArray,
) -> int:  # fmt: skip
    """Fill ``peaks`` with rows (y, x), and return how many. A block's score may be off by ``slack``."""
    side = screens.bin[kind]
    r, top, left = -(-screens.radius[kind] // side), strip.top // side, strip.left // side
    rows, columns = -(-strip.rows // side), -(-strip.columns // side)
    halo = frame_of(top - r, top + rows + r, left - r, left + columns + r)
    pitch = padded(columns) + LANES
    origin = pitch + LANES
    clear(score, 0, origin + (rows + 1) * pitch)
    for layer in range(len(images.counts)):
        rank, terms = screens.binned_rank[kind, layer], screens.binned_terms[kind, layer]
        if rank:
            _bin_excess(images, layer, halo, side, line, excess)
            add_separable(excess, halo, screens.values, terms, rank, r, line, score, origin, pitch)
    fence(score, origin, pitch, rows, columns)
    found, lowered = 0, screens.binned_share[kind] * floor - slack
    for row in range(rows):
        for column in range(0, columns, LANES):
            bits = maxima_at(score, origin + row * pitch + column, pitch, lowered, slack, columns - column)
            while bits:
                block = column + lowest_bit(bits)
                bits &= bits - 1
                at = origin + row * pitch + block
                uphill = _uphill(score, at, pitch)
                # A shoulder may hide a peak of its own, but not right beside the summit.
                is_minor = peek(score, at) < lowered + slack or _uphill(score, uphill, pitch) == uphill
                if uphill != at and is_minor:
                    continue
                steps = strip.rows + strip.columns if uphill == at else side + 1
                y = strip.top + min(row * side + _crest(score, at, pitch, side), strip.rows - 1)
                x = strip.left + min(block * side + _crest(score, at, 1, side), strip.columns - 1)
                y, x, height = _climb(images, screens, kind, floor, strip, y, x, steps, excess, line)
                is_new = height > floor
                for n in range(found if is_new else 0):
                    is_new &= peaks[n, 0] != y or peaks[n, 1] != x
                if is_new and passes(images, screens, kind, floor, strip, y, x):
                    peaks[found, 0], peaks[found, 1] = y, x
                    found += 1
    return found


@lean
def _bin_excess(
    images: Images, layer: int, halo: Frame, side: int, line: FloatArray, excess: FloatArray
) -> None:
    """M − B on the usable pixels, summed over the blocks of ``halo``."""
    _, height, width = images.counts.shape
    start = halo.left * side
    left, right = max(start, 0), min(start + halo.columns * side, width)
    for row in range(halo.rows):
        clear(line, 0, halo.pitch * side)
        top, bottom = max((halo.top + row) * side, 0), min((halo.top + row + 1) * side, height)
        if top < bottom:
            source, whole = line_of(images, layer, top, bottom - top), right - (right - left) % LANES
            for x in range(left, whole, LANES):
                store(line, x - start, _excess_down(images, source, bottom - top, x, LANES))
            if whole < right:
                store(line, whole - start, _excess_down(images, source, bottom - top, whole, right - whole))
        length = halo.pitch * side
        while length > 2 * halo.pitch:
            length //= 2
            for at in range(0, length, LANES):
                store(line, at, pair_sums(load(line, 2 * at), load(line, 2 * at + LANES)))
        for at in range(0, halo.pitch, LANES):
            store(excess, row * halo.pitch + at, pair_sums(load(line, 2 * at), load(line, 2 * at + LANES)))


@inline
def _excess_down(images: Images, line: Line, rows: int, x: int, count: int) -> Vector:
    """M − B of up to 16 columns from ``x`` on, summed over ``rows``."""
    width = images.counts.shape[2]
    excess = exposure = zero = splat(0.0)
    for row in range(rows):
        at = x + row * width
        expect_at(images, line.start + at + rows * width)
        if images.cell:
            e = exposure_at(images, line.layer, line.start + at, count)
            excess += if_greater(e, zero, load_some(images.counts, line.start + at, count), zero)
            exposure += e
        else:
            m, b, _ = pixels_at(images, line, at, count)
            excess += m - b
    return excess - level_at(images, line, x, count) * exposure if images.cell else excess


@lean
def _uphill(score: FloatArray, at: int, pitch: int) -> int:
    """The highest of a score and its neighbours; of equal ones, the first."""
    best = at - pitch - 1
    for row in range(at - pitch, at + 2 * pitch, pitch):
        for other in range(row - 1, row + 2):
            best = other if peek(score, other) > peek(score, best) else best
    return best


@inline
def _crest(score: FloatArray, at: int, step: int, side: int) -> int:
    """The pixel of a block on which the parabola through it and its neighbours peaks; else its middle."""
    before, after = peek(score, at) - peek(score, at - step), peek(score, at) - peek(score, at + step)
    is_crest = before >= 0 and after >= 0 and 0 < before + after < np.inf
    return min(int(side * before / (before + after)), side - 1) if is_crest else side // 2


@lean
def _climb(
    images: Images, screens: Screens, kind: int, floor: float, strip: Frame, y: int, x: int, steps: int,
    excess: FloatArray, around: FloatArray,
) -> tuple[int, int, float]:  # fmt: skip
    """Uphill within the strip, to a peak of S and its height; −∞ if there is none within ``steps``."""
    r, values = screens.radius[kind], screens.values
    side, height = 2 * r + 1, -np.inf
    for _ in range(steps + 1):
        frame = frame_of(y - r - 1, y + r + 2, x - r - 1, x + r + 2)
        clear(around, 0, LANES)
        for layer in range(len(images.counts)):
            copy_excess(images, layer, frame, excess)
            for dy in range(3):
                left = middle = right = splat(0.0)
                for row in range(side):
                    for column in range(0, side, LANES):
                        weights = load(values, screens.filter[kind, layer] + row * padded(side) + column)
                        at = (row + dy) * frame.pitch + column
                        left += weights * load(excess, at)
                        middle += weights * load(excess, at + 1)
                        right += weights * load(excess, at + 2)
                for dx, summed in enumerate((left, middle, right)):
                    around[3 * dy + dx] += total(summed)
        best, height = 4, max(height, around[4])
        for n in range(9):
            v, u = y + n // 3 - 1 - strip.top, x + n % 3 - 1 - strip.left
            if around[n] > height and 0 <= v < strip.rows and 0 <= u < strip.columns:
                best, height = n, around[n]
        if best == 4 or height < HOPELESS * floor:
            return y, x, height
        y, x = y + best // 3 - 1, x + best % 3 - 1
    return y, x, -np.inf
