"""A scene's images and sources as the flat, uniformly typed arrays that kernels take."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.jit import kernel
from gpumf.backends.numba_backend.simd import LANES, lanes, padded, peek, poke, splat, store
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene
from gpumf.backends.sources import Known


class Images(NamedTuple):
    """As in the scene; but a background on cells has been interpolated along its rows, to every column."""

    counts: IntArray
    background: FloatArray
    exposure: FloatArray
    share: FloatArray
    cell: int


_images: WeakKeyDictionary[Scene, Images] = WeakKeyDictionary()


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
    layers, rows, _ = scene.background.shape
    lines = np.empty((layers, rows, scene.shape[1]), np.float32)
    share_out(
        _widen,
        layers * rows,
        frozen(scene.background, np.float32),
        int(scene.cell),
        lines,
        grain=200_000 // scene.shape[1] + 1,
    )
    return lines


@kernel
def _widen(first: int, last: int, values: FloatArray, cell: int, lines: FloatArray) -> None:
    columns, width = values.shape[2], lines.shape[2]
    line, ramp = (
        np.empty((columns + 1) * cell + LANES, np.float32),
        (lanes() + splat(0.5 * (1 - cell % 2))) / splat(cell),
    )
    for row in range(first, last):
        # From each centre to the next, which are those beyond the edges too; the line starts at the first.
        for column in range(columns + 1):
            near = peek(values, row * columns + max(column - 1, 0))
            rise = splat(peek(values, row * columns + min(column, columns - 1)) - near)
            for x in range(0, cell, LANES):
                store(line, column * cell + x, splat(near) + rise * (ramp + splat(x / cell)))
        for x in range(width):
            poke(lines, row * width + x, peek(line, x + (cell + 1) // 2))


def known_arrays(known: Known) -> tuple[FloatArray, IntArray, IntArray]:
    return floats_of(known.sources), integers_of(known.start), integers_of(known.index)
