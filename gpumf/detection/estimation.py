"""Filling in the backgrounds that were not given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.protocol import ArrayBackend, with_mapped_background
from gpumf.backends.scene import Scene
from gpumf.backends.sources import X, Y
from gpumf.backends.windows import boxes_around
from gpumf.detection.background import background_per_exposure
from gpumf.detection.cells import Cells
from gpumf.detection.roster import Roster, models
from gpumf.detection.tiling import Tiler, Tiling
from gpumf.errors import InputError

# Side of a cell in PSF widths. It is also the finest smoothing, which takes a fifth of the score of a
# point source that has not been removed.
CELL_WIDTHS = 3.0
LEAST_CELL, LARGEST_CELL = 4, 64
# A larger grid costs time and memory, and the false rate needs no finer one.
MAX_CELLS = 1024**2
# The ratio estimator needs at least this many empty pixels, and counts them in slices of rows.
LEAST_PIXELS = 10
ROWS = 256


class Estimator:
    """Estimates the background of the ``wanted`` layers, again for each set of sources."""

    def __init__(self, backend: ArrayBackend, scene: Scene, wanted: Sequence[int]) -> None:
        self.backend, self.scene, self.wanted = backend, scene, wanted
        self.widths = [
            float(np.median([scene.templates[n].width for n in zones.ravel()])) for zones in scene.zones
        ]
        coarsest = np.sqrt(scene.shape[0] * scene.shape[1] / MAX_CELLS)
        side = max(CELL_WIDTHS * min(self.widths), coarsest)
        # A power of two, so that the same sums serve to cut the scene into tiles.
        self.cell = int(np.clip(2 ** np.rint(np.log2(side)), LEAST_CELL, LARGEST_CELL))
        sums = self.sums = backend.sum_cells(scene, self.cell)
        self.cells = {
            n: Cells(
                sums.pixels[n],
                sums.counts[n],
                sums.exposure[n],
                sums.top_exposure[n],
                4 * np.pi * (self.widths[n] / self.cell) ** 2,
            )
            for n in wanted
        }
        self._tiler, self._levels = Tiler(scene, sums, self.cell), np.ones_like(sums.counts)
        self._drawn, self._light = np.zeros((0, 0)), np.zeros_like(sums.counts)

    def scene_without(self, found: Roster | None) -> Scene:
        """The scene with a new estimate. From one call to the next, ``found`` keeps its rows."""
        light = None if found is None else self._light_of(found)
        levels = self._levels = np.ones_like(self.sums.counts)
        for layer, cells in self.cells.items():
            levels[layer] = background_per_exposure(
                self.backend.stamps, cells, None if light is None else light[layer]
            )
        scene = replace(self.scene, background=levels, cell=self.cell)
        if len(self.wanted) < len(levels):
            mapped = with_mapped_background(self.backend, scene)
            return _with_background(self.scene, mapped.background, self.wanted)
        return scene

    def tiling(self) -> Tiling:
        """The tiles of the last scene."""
        summed = self._levels * self.sums.exposure
        given = [layer for layer in range(len(summed)) if layer not in self.cells]
        summed[given] = self.sums.background[given]
        return self._tiler.tiling(summed)

    def _light_of(self, found: Roster) -> FloatArray:
        """Their counts in each cell. Only those that have changed are drawn again."""
        drawn = np.column_stack([models(found), found["reach"]])
        changed = np.ones(len(found), bool)
        if len(self._drawn):
            changed = (drawn != self._drawn).any(axis=1)
            self._light = np.maximum(self._light - self._render(self._drawn[changed]), 0)
        self._drawn, self._light = drawn, self._light + self._render(drawn[changed])
        return self._light

    def _render(self, drawn: FloatArray) -> FloatArray:
        windows = boxes_around(drawn[:, Y], drawn[:, X], drawn[:, -1], self.scene.shape)
        return self.backend.stamps.render(self.scene, drawn[:, :-1], windows, self.cell)


def scene_by_ratio(scene: Scene, wanted: Sequence[int]) -> Scene:
    """B = N₁/N₀, from the numbers of pixels with one count and with none (Ofek & Zackay 2018).

    With an exposure map, B/E is the number with one count over the summed exposure of those with none.
    """
    background = np.empty(np.broadcast_shapes(scene.exposure.shape, scene.background.shape), np.float32)
    for layer in wanted:
        exposure = np.broadcast_to(scene.exposure[layer], scene.shape)
        ones, zeros, exposed = np.zeros(3)
        for top in range(0, scene.shape[0], ROWS):
            counts, seen = scene.counts[layer, top : top + ROWS], exposure[top : top + ROWS]
            empty = (counts == 0) & (seen > 0)
            ones, zeros = ones + np.count_nonzero((counts == 1) & (seen > 0)), zeros + np.count_nonzero(empty)
            exposed += seen.sum(where=empty, dtype=float)
        if zeros < LEAST_PIXELS:
            raise InputError(
                f"only {zeros:.0f} pixels are empty, too few for the ratio estimator; use the default one"
            )
        background[layer] = max(ones, 1) / exposed * scene.exposure[layer]
    return _with_background(scene, background, wanted)


def _with_background(scene: Scene, background: FloatArray, wanted: Sequence[int]) -> Scene:
    for layer in set(range(len(background))) - set(wanted):
        background[layer] = scene.background[layer]
    return replace(scene, background=background)
