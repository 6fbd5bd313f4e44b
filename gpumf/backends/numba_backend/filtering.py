"""The score of one strip of the image: by photons where they are few, by separable terms elsewhere.

A strip's scores go in a buffer whose pixel (0, 0) is at ``origin``, with rows ``pitch`` apart and
enough margin at each side for a filter to run over.
"""

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.jit import inline, lean
from gpumf.backends.numba_backend.packing import Images
from gpumf.backends.numba_backend.patches import Frame, clear, expect_at, line_of, pixels_at
from gpumf.backends.numba_backend.simd import (
    LANES,
    greater_bits,
    if_greater,
    load,
    load_some,
    lowest_bit,
    minimum,
    padded,
    peek,
    prefetch,
    splat,
    store,
    total,
)


@lean
def share_lit(images: Images, layer: int, frame: Frame) -> float:
    """About what share of the frame's pixels hold photons, from two of its rows and their background."""
    lit = expected = zero = splat(0.0)
    for y in (frame.top, frame.top + frame.rows // 2):
        line = line_of(images, layer, y, 1)
        for x in range(0, frame.columns, LANES):
            m, b, _ = pixels_at(images, line, frame.left + x, frame.columns - x)
            lit, expected = lit + if_greater(m, zero, splat(1.0), zero), expected + minimum(b, splat(1.0))
    return max(total(lit), total(expected)) / (2 * frame.columns)  # type: ignore[no-any-return]


@lean
def list_photons(images: Images, layer: int, frame: Frame, photons: IntArray, most: int) -> int:
    """Fill ``photons`` with (y, x, count) of the usable pixels that hold any; −1 if over ``most`` do."""
    counts, background, exposure, _, cell = images
    _, height, width = counts.shape
    left, right = max(frame.left, 0), min(frame.left + frame.columns, width)
    found = 0
    for y in range(max(frame.top, 0), min(frame.top + frame.rows, height)):
        start = (layer * height + y) * width
        for x in range(left, right, 4 * LANES):
            # Four vectors to a branch: in a sparse image its misses are most of the cost.
            bits = 0
            for k in range(0, 4 * LANES, LANES):
                prefetch(counts, start + 2 * width + x + k)
            if x + 4 * LANES <= right:
                for k in range(0, 4 * LANES, LANES):
                    bits |= greater_bits(load(counts, start + x + k), splat(0.0)) << k
            else:
                for k in range(0, right - x, LANES):
                    bits |= greater_bits(load_some(counts, start + x + k, right - x - k), splat(0.0)) << k
            while bits:
                column = x + lowest_bit(bits)
                bits &= bits - 1
                if found == most:
                    return -1
                photons[found, 0], photons[found, 1], photons[found, 2] = (
                    y,
                    column,
                    peek(counts, start + column),
                )
                found += 1
    kept = 0
    for n in range(found):
        at = (layer * height + photons[n, 0]) * width + photons[n, 1]
        b = 1.0 if cell else peek(background, layer if background.size < counts.size else at)
        e = peek(exposure, layer if exposure.size < counts.size else at)
        for k in range(3):
            photons[kept, k] = photons[n, k]
        kept += min(b, e) > 0
    return kept


@lean
def scatter(
    photons: IntArray,
    values: FloatArray,
    flipped: int,
    r: int,
    strip: Frame,
    score: FloatArray,
    origin: int,
    pitch: int,
) -> None:
    side = 2 * r + 1
    for n in range(len(photons)):
        top, left, count = photons[n, 0] - r - strip.top, photons[n, 1] - r - strip.left, splat(photons[n, 2])
        for column in range(0, side, LANES):
            for row in range(max(-top, 0), min(side, strip.rows - top)):
                at = origin + (top + row) * pitch + left + column
                store(
                    score, at, load(score, at) + count * load(values, flipped + row * padded(side) + column)
                )


@lean
def copy_excess(images: Images, layer: int, frame: Frame, excess: FloatArray) -> None:
    """M − B on the usable pixels of ``frame``, and zero on the rest."""
    _, height, width = images.counts.shape
    left, right = max(frame.left, 0), min(frame.left + frame.columns, width)
    top, bottom = max(frame.top, 0), min(frame.top + frame.rows, height)
    if right - left < frame.columns or bottom - top < frame.rows:
        clear(excess, 0, frame.plane)
    for y in range(top, bottom):
        line, target = line_of(images, layer, y, 1), (y - frame.top) * frame.pitch - frame.left
        for x in range(left, right, LANES):
            expect_at(images, line.start + 2 * width + x)
            m, b, _ = pixels_at(images, line, x, right - x)
            store(excess, target + x, m - b)


@inline
def _filter_line(
    source: FloatArray, start: int, stride: int, values: FloatArray, taps: int, side: int,
    out: FloatArray, target: int, length: int, keep: bool,
) -> None:  # fmt: skip
    """out[target + i] = Σₖ taps[k] · source[start + i + k · stride], plus what it held if ``keep``."""
    zero = splat(0.0)
    done = length // (4 * LANES) * (4 * LANES)
    for i in range(0, done, 4 * LANES):
        a = b = c = d = zero
        to = target + i
        if keep:
            a, b, c, d = (
                load(out, to),
                load(out, to + LANES),
                load(out, to + 2 * LANES),
                load(out, to + 3 * LANES),
            )
        for k in range(side):
            tap, at = splat(peek(values, taps + k)), start + i + k * stride
            a += tap * load(source, at)
            b += tap * load(source, at + LANES)
            c += tap * load(source, at + 2 * LANES)
            d += tap * load(source, at + 3 * LANES)
        store(out, to, a)
        store(out, to + LANES, b)
        store(out, to + 2 * LANES, c)
        store(out, to + 3 * LANES, d)
    for i in range(done, length, LANES):
        a = load(out, target + i) if keep else zero
        for k in range(side):
            a += splat(peek(values, taps + k)) * load(source, start + i + k * stride)
        store(out, target + i, a)


@lean
def add_separable(
    excess: FloatArray, halo: Frame, values: FloatArray, terms: int, rank: int, r: int,
    line: FloatArray, score: FloatArray, origin: int, pitch: int,
) -> None:  # fmt: skip
    side = 2 * r + 1
    for row in range(halo.rows - 2 * r):
        for term in range(rank):
            taps = terms + 2 * term * padded(side)
            _filter_line(excess, row * halo.pitch, halo.pitch, values, taps, side, line, 0, halo.pitch, False)
            _filter_line(
                line,
                0,
                1,
                values,
                taps + padded(side),
                side,
                score,
                origin + row * pitch,
                halo.columns - 2 * r,
                True,
            )
