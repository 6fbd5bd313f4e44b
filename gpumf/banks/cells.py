"""Between an image and a coarser grid of square cells."""

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.scene import brackets


def cell_sums(image: FloatArray, cell: int) -> FloatArray:
    """The sums over square cells of the last two axes."""
    for axis in (-1, -2):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], cell), axis, dtype=float)
    return image


def spread(values: FloatArray, cell: int, shape: tuple[int, ...]) -> FloatArray:
    """``values`` at the centres of cells, interpolated to every pixel."""
    values = values.astype(np.float32)
    for axis in (1, 0):
        first, second, toward = brackets(np.arange(shape[axis]), values.shape[axis], cell)
        near = np.take(values, first, axis)
        values = near + (np.take(values, second, axis) - near) * np.expand_dims(toward, 1 - axis)
    return values
