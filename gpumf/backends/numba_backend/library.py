"""A scene's templates as the flat array that kernels draw from."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.packing import frozen, padded_rows
from gpumf.backends.numba_backend.separable import separable_terms
from gpumf.backends.numba_backend.simd import LANES, padded
from gpumf.backends.scene import Scene
from gpumf.backends.template import Template

# Spline coefficients below this share of the largest would only breed slow denormal numbers.
NEGLIGIBLE = 1e-12
# Separable terms stand for a spline if they miss it by less than this share of its peak; or by less than
# the second, once a blur has smoothed what they miss.
TERMS_ERROR, BLURRED_TERMS_ERROR = 2e-6, 3e-5
# More terms than this are of no use under a small blur.
POINT_TERMS = 12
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


class Library(NamedTuple):
    """The templates, end to end in ``values``."""

    values: FloatArray
    layout: np.ndarray  # a LAYOUT record for each, which starts with its offsets into values
    zones: IntArray


_libraries: WeakKeyDictionary[Scene, Library] = WeakKeyDictionary()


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
        down, across, record["rank"], record["blurred_rank"] = _terms(spline, step * template.width)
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


def _terms(spline: FloatArray, width: float) -> tuple[FloatArray, FloatArray, int, int]:
    """The separable terms that are of any use, and how many are needed as it is and blurred by ``width``."""
    down, across = separable_terms(spline)
    # The blurred spline need only be looked at once in each width.
    rows, columns = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(0, n, width), np.arange(n)) / width) ** 2)
        for n in spline.shape
    )
    rank = _needed(spline, down[:POINT_TERMS], across, TERMS_ERROR)
    blurred = _needed(rows @ spline @ columns.T, down @ rows.T, across @ columns.T, BLURRED_TERMS_ERROR)
    kept = max((n for n in (rank, blurred) if n < NO_RANK), default=0)
    return down[:kept], across[:kept], rank, blurred


def _needed(image: FloatArray, down: FloatArray, across: FloatArray, error: float) -> int:
    rest = image
    for term in range(len(down)):
        rest = rest - np.outer(down[term], across[term])
        if np.abs(rest).max() <= error * np.abs(image).max():
            return term + 1
    return NO_RANK


def _in_phases(lines: FloatArray, step: int) -> FloatArray:
    """Each line as ``step`` rows, with every ``step``-th coefficient in one, and a vector of zeros between.

    One load then gives the coefficients that a tap takes to 16 neighbouring pixels. A last line is blank.
    """
    length = padded(-(-lines.shape[1] // step))
    phases = np.pad(lines, ((0, 0), (0, step * length - lines.shape[1]))).reshape(len(lines), length, step)
    return np.pad(np.swapaxes(phases, 1, 2).reshape(-1, length), ((0, step + 1), (LANES, 0)))
