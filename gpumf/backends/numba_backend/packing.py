"""A scene as the flat, uniformly typed arrays that kernels take."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.jit import kernel
from gpumf.backends.numba_backend.separable import separable_terms
from gpumf.backends.numba_backend.simd import LANES, padded, peek, poke
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene, brackets
from gpumf.backends.sources import Known
from gpumf.backends.template import Template

# Spline coefficients below this share of the largest would only breed slow denormal numbers.
NEGLIGIBLE = 1e-12
# Separable terms stand for a spline if they miss it by less than this share of its peak; or by less than
# the second, once a blur has smoothed what they miss.
TERMS_ERROR, BLURRED_TERMS_ERROR = 2e-6, 3e-5
# The rank of a spline that has no such terms.
NO_RANK = 2**30
# Zeros around a stamp, which let it be read a pixel off centre over a frame that is a pixel wider.
STAMP_RIM = 2

_OFFSETS = ("stamp", "spline", "down", "across", "wing")
_COUNTS = ("radius", "rows", "columns", "oversample", "rank", "blurred_rank", "reach", "level")
LAYOUT = np.dtype(
    [(name, np.int64) for name in (*_OFFSETS, *_COUNTS)]
    + [(name, np.float64) for name in ("origin_y", "origin_x", "width", "stamp_sum")]
)


class Images(NamedTuple):
    """As in the scene; but a background on cells has been interpolated along its rows, to every column."""

    counts: IntArray
    background: FloatArray
    exposure: FloatArray
    share: FloatArray
    cell: int


class Library(NamedTuple):
    """The templates, end to end in ``values``."""

    values: FloatArray
    layout: np.ndarray  # a LAYOUT record for each, which starts with its offsets into values
    zones: IntArray


_images: WeakKeyDictionary[Scene, Images] = WeakKeyDictionary()
_libraries: WeakKeyDictionary[Scene, Library] = WeakKeyDictionary()


def frozen(array: np.ndarray, dtype: type) -> np.ndarray:
    """A read-only view of what may be a user's array: Numba compiles anew for each mix of the two kinds."""
    view: np.ndarray = np.ascontiguousarray(array, dtype).view()
    view.setflags(write=False)
    return view


def floats_of(array: FloatArray) -> FloatArray:
    return np.ascontiguousarray(array, np.float64)


def integers_of(array: IntArray) -> IntArray:
    return np.ascontiguousarray(array, np.int64)


def padded_rows(image: FloatArray) -> FloatArray:
    rows = np.zeros((*image.shape[:-1], padded(image.shape[-1])), np.float32)
    rows[..., : image.shape[-1]] = image
    return rows


def images_of(scene: Scene) -> Images:
    if scene not in _images:
        _images[scene] = Images(
            frozen(scene.counts, np.int32),
            frozen(_widened(scene) if scene.cell else scene.background, np.float32),
            frozen(scene.exposure, np.float32),
            frozen(scene.share, np.float64),
            int(scene.cell),
        )
    return _images[scene]


def _widened(scene: Scene) -> FloatArray:
    layers, rows, columns = scene.background.shape
    lines = np.empty((layers, rows, scene.shape[1]), np.float32)
    inputs = frozen(scene.background, np.float32), *brackets(np.arange(scene.shape[1]), columns, scene.cell)
    share_out(_widen, layers * rows, *inputs, lines, grain=200_000 // scene.shape[1] + 1)
    return lines


@kernel
def _widen(
    first: int, last: int, values: FloatArray, left: IntArray, right: IntArray, toward: FloatArray,
    lines: FloatArray,
) -> None:  # fmt: skip
    for row in range(first, last):
        source, target = row * values.shape[2], row * len(left)
        for x in range(len(left)):
            near = peek(values, source + left[x])
            poke(lines, target + x, near + (peek(values, source + right[x]) - near) * toward[x])


def library_of(scene: Scene) -> Library:
    if scene not in _libraries:
        _libraries[scene] = Library(*_packed(scene.templates), frozen(scene.zones, np.int32))
    return _libraries[scene]


@lru_cache(maxsize=8)
def _packed(templates: tuple[Template, ...]) -> tuple[FloatArray, np.ndarray]:
    blocks: list[FloatArray] = []
    layout = np.zeros(len(templates), LAYOUT)
    end = 0
    for record, template in zip(layout, templates, strict=True):
        spline, step = _flushed(template.spline), template.oversample
        down, across, record["rank"], record["blurred_rank"] = _terms(spline)
        parts = (
            np.pad(template.stamp, STAMP_RIM),
            *(_in_phases(_flushed(lines), step) for lines in (spline, down, across)),
            np.pad(template.wing, (0, 2 * LANES)),
        )
        for name, block in zip(_OFFSETS, parts, strict=True):
            record[name] = end
            blocks.append(padded_rows(block).ravel())
            end += blocks[-1].size
        record["radius"], record["oversample"] = template.radius, step
        record["rows"], record["columns"] = spline.shape
        record["origin_y"], record["origin_x"] = template.origin
        record["reach"], record["width"] = len(template.wing), template.width
        # The radius out to which the wing is level, and needs no looking up.
        record["level"] = np.argmax(template.wing != template.wing[0]) - 1 if len(template.wing) else -1
        record["stamp_sum"] = template.stamp.sum()
    return np.concatenate(blocks), layout


def _flushed(values: FloatArray) -> FloatArray:
    return np.where(np.abs(values) > NEGLIGIBLE * np.abs(values).max(initial=0), values, 0)


def _terms(spline: FloatArray) -> tuple[FloatArray, FloatArray, int, int]:
    """The separable terms that are of any use, and how many are needed without and with a blur."""
    down, across = separable_terms(spline, sampled=True)
    rest, misses = spline, [1.0]
    while misses[-1] > TERMS_ERROR and len(misses) <= len(down):
        rest = rest - np.outer(down[len(misses) - 1], across[len(misses) - 1])
        misses.append(np.abs(rest).max() / np.abs(spline).max())
    rank, blurred = (
        next((n for n, miss in enumerate(misses) if miss <= error), NO_RANK)
        for error in (TERMS_ERROR, BLURRED_TERMS_ERROR)
    )
    return down[: len(misses) - 1], across[: len(misses) - 1], rank, blurred


def _in_phases(lines: FloatArray, step: int) -> FloatArray:
    """Each line as ``step`` rows, with every ``step``-th coefficient in one, and a vector of zeros between.

    One load then gives the coefficients that a tap takes to 16 neighbouring pixels.
    """
    length = padded(-(-lines.shape[1] // step))
    phases = np.pad(lines, ((0, 0), (0, step * length - lines.shape[1]))).reshape(len(lines), length, step)
    return np.pad(np.swapaxes(phases, 1, 2).reshape(-1, length), ((0, 1), (LANES, 0)))


def known_arrays(known: Known) -> tuple[FloatArray, IntArray, IntArray]:
    return floats_of(known.sources), integers_of(known.start), integers_of(known.index)
