"""Correcting a background model on one grid of cells, a row at a time."""

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends import corrections
from gpumf.backends.corrections import (
    BINOMIAL,
    ENOUGH_PHOTONS,
    FULL,
    LEAST_COUNTS,
    MAX_GAIN,
    ONSET,
    REPEATS,
    SMOOTHED_AREA,
)
from gpumf.backends.numba_backend.elementary import exp, log1p
from gpumf.backends.numba_backend.jit import inline, kernel, lean
from gpumf.backends.numba_backend.patches import clear, floats, scratch
from gpumf.backends.numba_backend.simd import (
    LANES,
    Vector,
    greater_bits,
    if_greater,
    largest,
    load,
    load_some,
    maximum,
    minimum,
    padded,
    peek,
    poke,
    splat,
    sqrt,
    store,
    total,
)

onset_among, is_measured = inline(corrections.onset_among), inline(corrections.is_measured)


def correct(
    seen: FloatArray, expected: FloatArray, coarser: FloatArray, psf_cells: float, margin: float
) -> tuple[FloatArray, bool]:
    images = (np.ascontiguousarray(image, np.float32) for image in (seen, expected, coarser))
    gain, structured = _correct(*images, float(psf_cells), float(margin))
    return gain[: seen.size].reshape(seen.shape), structured


@kernel
def _correct(
    seen: FloatArray, expected: FloatArray, coarser: FloatArray, psf_cells: float, margin: float
) -> tuple[FloatArray, bool]:
    shape, size = seen.shape, seen.size
    gain, counts, model, weight, work = (
        scratch(size),
        scratch(size),
        scratch(size),
        scratch(size),
        scratch(size),
    )
    line, structured = floats(padded(shape[1]) + LANES), False
    _double(coarser, shape, line, gain)
    _filter(seen.reshape(size), shape, SMOOTHED_AREA, line, counts)
    for _ in range(REPEATS):
        for at in range(0, size, LANES):
            store(work, at, load_some(expected, at, size - at) * load(gain, at))
        _filter(work, shape, SMOOTHED_AREA, line, model)
        used, most = _survey(model, size)
        significant, measured = (
            _weigh(counts, model, size, onset_among(used) + margin, weight),
            is_measured(most, psf_cells),
        )
        if significant:
            _filter(weight, shape, 0.0, line, work)
            _filter(work, shape, 1.0, line, weight)
            _make_up_edges(weight, shape)
        if significant or measured:
            _apply(counts, model, weight, size, psf_cells if measured else 0.0, gain)
        structured |= significant
        if not significant:
            break
    return gain, structured


@lean
def _double(coarser: FloatArray, shape: tuple[int, int], line: FloatArray, fine: FloatArray) -> None:
    rows, columns = coarser.shape
    near, far = np.float32(0.75), np.float32(0.25)
    for y in range(shape[0]):
        own, other = y // 2 * columns, min(max(y // 2 + 2 * (y % 2) - 1, 0), rows - 1) * columns
        for x in range(columns):
            poke(line, x + 1, near * peek(coarser, own + x) + far * peek(coarser, other + x))
        line[0], line[columns + 1] = line[1], line[columns]
        for x in range(columns):
            poke(fine, y * shape[1] + 2 * x, near * peek(line, x + 1) + far * peek(line, x))
            poke(fine, y * shape[1] + 2 * x + 1, near * peek(line, x + 1) + far * peek(line, x + 2))


@lean
def _filter(
    image: FloatArray, shape: tuple[int, int], scale: float, line: FloatArray, out: FloatArray
) -> None:
    """``scale`` times the smoothed image; or with a scale of 0, the largest value within two cells."""
    rows, columns = shape
    clear(line, 0, padded(columns) + LANES)
    for y in range(rows):
        for x in range(0, columns, LANES):
            at, count = y * columns + x, columns - x
            a, b = _row(image, at - 2 * columns, count, y > 1), _row(image, at - columns, count, y > 0)
            d, e = (
                _row(image, at + columns, count, y < rows - 1),
                _row(image, at + 2 * columns, count, y < rows - 2),
            )
            store(line, x + 2, _combined(a, b, load_some(image, at, count), d, e, 1.0 * (scale > 0)))
        for x in range(0, columns, LANES):
            a, b, c = load(line, x), load(line, x + 1), load(line, x + 2)
            store(out, y * columns + x, _combined(a, b, c, load(line, x + 3), load(line, x + 4), scale))


@inline
def _row(image: FloatArray, at: int, count: int, exists: bool) -> Vector:
    return load_some(image, at, count) if exists else splat(0.0)


@inline
def _combined(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, scale: float) -> Vector:
    if not scale:
        return maximum(maximum(maximum(a, b), maximum(d, e)), c)
    return (
        splat(scale * BINOMIAL[0]) * (a + e)
        + splat(scale * BINOMIAL[1]) * (b + d)
        + splat(scale * BINOMIAL[2]) * c
    )


@lean
def _survey(model: FloatArray, size: int) -> tuple[float, float]:
    """How many cells expect any counts, and the most that one does."""
    used = most = zero = splat(0.0)
    for at in range(0, size, LANES):
        values = load_some(model, at, size - at)
        used, most = used + if_greater(values, splat(LEAST_COUNTS), splat(1.0), zero), maximum(most, values)
    return total(used), largest(most)


@lean
def _weigh(counts: FloatArray, model: FloatArray, size: int, onset: float, weight: FloatArray) -> bool:
    """Fill in how surely each ratio is off, and tell whether any is."""
    least, highest, zero = splat(LEAST_COUNTS), splat(0.0), splat(0.0)
    for at in range(0, size, LANES):
        m, b = (
            maximum(load_some(counts, at, size - at), least),
            maximum(load_some(model, at, size - at), least),
        )
        share = zero
        # The deviance is below (m − b)² / b, which spares most of the logarithms.
        if greater_bits((m - b) * (m - b), splat(onset * onset / 2) * b):
            deviance = m * log1p(maximum((m - b) / b, splat(-0.999999))) - (m - b)
            share = (sqrt(maximum(deviance + deviance, zero)) - splat(onset)) / splat(FULL - ONSET)
            share = minimum(maximum(share, zero), splat(1.0))
        store(weight, at, share)
        highest = maximum(highest, share)
    return largest(highest) > 0  # type: ignore[no-any-return]


@lean
def _make_up_edges(weight: FloatArray, shape: tuple[int, int]) -> None:
    """Turn smoothed sums into means, where the kernel reaches beyond the grid."""
    rows, columns = shape
    for y in range(rows):
        x = 0
        while x < columns:
            weight[y * columns + x] /= _within(y, rows) * _within(x, columns)
            x = max(columns - 2, 2) if x == 1 and 2 <= y < rows - 2 else x + 1


@inline
def _within(place: int, length: int) -> float:
    share = 0.0
    for k in range(5):
        share += BINOMIAL[k] * (0 <= place + k - 2 < length)
    return share


@lean
def _apply(
    counts: FloatArray, model: FloatArray, weight: FloatArray, size: int, psf_cells: float, gain: FloatArray
) -> None:
    """With ``psf_cells``, ratios that are well measured count too."""
    least, one, half = splat(LEAST_COUNTS), splat(1.0), splat(0.5)
    for at in range(0, size, LANES):
        m, b, share = maximum(load(counts, at), least), maximum(load(model, at), least), load(weight, at)
        if psf_cells:
            lacking = splat(ENOUGH_PHOTONS) * maximum(splat(psf_cells / SMOOTHED_AREA), one / b)
            share = maximum(share, one / (one + lacking * lacking))
        if greater_bits(share, splat(0.0)):
            excess = minimum(maximum((m - b) / (b + half), splat(1 / MAX_GAIN - 1)), splat(MAX_GAIN - 1))
            store(gain, at, load(gain, at) * exp(share * log1p(excess)))
