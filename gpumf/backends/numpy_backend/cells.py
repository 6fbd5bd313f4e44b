"""Between pixels and the coarse cells on which backgrounds are estimated."""

from dataclasses import replace

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numpy_backend.patches import cut, model
from gpumf.backends.scene import CellSums, Scene
from gpumf.backends.sources import Sources


def sum_cells(scene: Scene, cell: int) -> CellSums:
    layers, height, width = scene.counts.shape
    rows, columns = -(-height // cell), -(-width // cell)
    sums = np.zeros((5, layers, rows, columns), np.float32)
    for row in range(rows):
        patch = cut(scene, (row * cell, (row + 1) * cell, 0, columns * cell))
        exposure = patch.response / scene.share[:, None, None]
        blocks = np.reshape(
            [patch.background > 0, patch.counts, patch.background, exposure], (4, layers, cell, columns, cell)
        )
        sums[:4, :, row] = blocks.sum(axis=(2, 4))
        sums[4, :, row] = blocks[3].max(axis=(1, 3))
    return CellSums(*sums)


def expand_cells(scene: Scene, values: FloatArray, cell: int) -> FloatArray:
    on_cells, image = replace(scene, background=values, cell=cell), np.empty(scene.counts.shape, np.float32)
    for y in np.arange(scene.shape[0])[:, None]:
        image[:, y[0]] = on_cells.maps_at(y, np.arange(scene.shape[1]))[0]
    return image


def render(scene: Scene, sources: Sources, windows: IntArray, cell: int) -> FloatArray:
    layers, height, width = scene.counts.shape
    total = np.zeros((layers, -(-height // cell), -(-width // cell)))
    for source, window in zip(sources, windows, strict=True):
        patch = cut(scene, window)
        for sums, image in zip(total, model(scene, patch, source[None]), strict=True):
            np.add.at(sums, (patch.y[:, None] // cell, patch.x // cell), image)
    return total.astype(np.float32)
