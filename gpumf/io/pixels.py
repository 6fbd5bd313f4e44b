"""The checks on counts, maps and masks, made once and a few rows at a time.

A source is an array, or anything with ``shape``, ``dtype`` and slicing that reads from a file. An array
that is already as the detector wants it is returned itself; none is ever written to.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray, on_host
from gpumf.errors import GpumfWarning, InputError
from gpumf.io.threads import in_threads

# Pixels in a chunk: its temporaries stay in the cache.
CHUNK = 1 << 18
SHARED_PIXELS = 16 * CHUNK
# Counts that were saved as floats may be this far from whole numbers.
ROUNDING = 1e-3
MAX_COUNT = np.iinfo(np.int32).max
# A map that dips below zero by more than this share of its peak is not just badly rounded.
NEGATIVE_SHARE = 0.01


def as_array(values: Any, name: str) -> Any:
    """A user's numbers as an array, masked if they were, without a copy."""
    values = on_host(values)
    if hasattr(values, "unit") and hasattr(values, "value"):
        values = values.value
    try:
        array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}")
    if hasattr(values, "unmasked"):
        return np.ma.MaskedArray(values.unmasked, values.mask)
    return array


def is_image(values: Any) -> bool:
    """Whether a map has pixels, and is not None, a number, or a number for each band."""
    return np.shape(values)[-2:] not in ((), (1, 1))


def is_cube(values: Any) -> bool:
    return np.ndim(values) == 3


def chunks(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Indices that cover an image or a cube in blocks of whole rows."""
    rows = max(1, CHUNK // shape[-1])
    for plane in np.ndindex(shape[:-2]):
        for start in range(0, shape[-2], rows):
            yield (*plane, slice(start, min(start + rows, shape[-2])))


def _is_ready(source: Any, dtype: type) -> bool:
    return type(source) is np.ndarray and source.dtype == dtype and source.flags.c_contiguous


def extremes(image: Any, *kinds: Callable[[Any], Any]) -> Any:
    """Each of np.min and np.max. One core cannot keep memory busy, so several share a large array."""
    flat = image.reshape(-1)
    starts = range(0, len(flat), SHARED_PIXELS)

    def of_share(start: int) -> list[list[Any]]:
        # With two kinds, the second finds each chunk in the cache.
        step = CHUNK if len(kinds) > 1 else SHARED_PIXELS
        parts = (flat[at : at + step] for at in range(start, min(start + SHARED_PIXELS, len(flat)), step))
        return [[kind(part) for kind in kinds] for part in parts]

    found = np.concatenate(list(in_threads(of_share, starts)))
    return [kind(values) for kind, values in zip(kinds, found.T, strict=True)]


def checked_counts(source: Any, name: str) -> tuple[IntArray, BoolArray | None]:
    """Counts as int32, and where they are known, if any is NaN or masked."""
    if _is_ready(source, np.int32):
        _check_range(extremes(source, np.min)[0], 0, name)
        return source, None
    counts = np.empty(source.shape, np.int32)
    known = None
    stray = 0.0
    for index in chunks(source.shape):
        block = source[index]
        blank = np.ma.getmask(block)
        block = np.ma.getdata(block)
        if block.dtype.kind == "f":
            blank = blank | ~np.isfinite(block)
        if blank.any():
            known = np.ones(source.shape, bool) if known is None else known
            known[index] = ~blank
            block = np.where(blank, 0, block)
        _check_range(block.min(), block.max(), name)
        if block.dtype.kind == "f":
            whole = np.rint(block)
            error = np.abs(block - whole)
            stray = max(stray, float(error.max()))
            if stray > ROUNDING:
                raise _not_counts(name, f"fractional values (such as {block.flat[error.argmax()]:.8g})")
            block = whole
        counts[index] = block
    if stray > 0 and not counts.any():
        raise _not_counts(name, f"fractional values (up to {stray:.4g})")
    return counts, known


def _check_range(lowest: Any, highest: Any, name: str) -> None:
    if float(lowest) < -ROUNDING:
        raise _not_counts(name, f"negative values (such as {lowest:.4g})")
    if float(highest) > MAX_COUNT:
        raise InputError(f"{name} has {highest:.4g} counts in a pixel, over the limit of {MAX_COUNT}")


def _not_counts(name: str, fault: str) -> InputError:
    return InputError(f"{name} has {fault}; give raw photon counts, not a rate or a subtracted image")


def checked_map(source: Any, name: str) -> tuple[FloatArray, float, float]:
    """A map as float32 with zero for whatever is not a positive number, and its least and most."""
    if _is_ready(source, np.float32):
        least, most = extremes(source, np.min, np.max)
        if least >= 0 and 0 < most < np.inf:
            return source, float(least), float(most)
    values = np.empty(source.shape, np.float32)
    lowest, highest = np.inf, 0.0
    for index in chunks(source.shape):
        block, given = values[index], source[index]
        with np.errstate(over="ignore", invalid="ignore"):
            block[...] = np.ma.filled(given, 0)
        block[~np.isfinite(block)] = 0
        lowest, highest = min(lowest, float(block.min())), max(highest, float(block.max()))
        np.maximum(block, 0, out=block)
    if highest == 0:
        raise InputError(f"{name} is nowhere positive")
    if lowest < -NEGATIVE_SHARE * highest:
        message = f"{name} has negative pixels (down to {lowest:.3g}), which are left out"
        warnings.warn(message, GpumfWarning, stacklevel=2)
    return values, max(lowest, 0.0), highest


def checked_mask(source: Any, name: str) -> BoolArray:
    """True where the mask is a number other than zero."""
    if _is_ready(source, np.bool_):
        mask = source
    else:
        mask = np.empty(source.shape, bool)
        for index in chunks(source.shape):
            block = np.ma.filled(source[index], 0)
            mask[index] = (block != 0) & (block == block)
    if not mask.any():
        raise InputError(f"{name} leaves no pixel to search; it must be true or non-zero where usable")
    return mask


def counts_left_out(counts: IntArray, values: FloatArray, valid: BoolArray | None) -> int:
    """The counts on valid pixels where a map is zero."""
    values = np.broadcast_to(values, counts.shape)
    valid = np.broadcast_to(True if valid is None else valid, counts.shape)
    total = 0
    for index in chunks(counts.shape):
        if values[index].min() == 0:
            total += int(counts[index][(values[index] == 0) & valid[index]].sum())
    return total


def any_usable(shape: tuple[int, ...], *maps: Any) -> bool:
    """Whether some pixel is positive in all of these maps; None stands for no map."""
    arrays = [np.broadcast_to(values, shape) for values in maps if values is not None]
    return any(np.all([array[index] > 0 for array in arrays], axis=0).any() for index in chunks(shape))
