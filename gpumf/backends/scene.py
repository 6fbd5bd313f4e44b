"""The images of a search, and the plan for scanning them, as the backends take them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.template import Template

# Side in pixels of the squares within which a layer's PSF is constant.
ZONE = 16


@dataclass(frozen=True, eq=False)
class Scene:
    """Layers stacked as [layer, y, x], all C-contiguous and finite.

    A map that is the same in every pixel has the shape [layer, 1, 1]. A pixel is usable where its
    background and exposure are both positive; any other, and any beyond the edges, counts for nothing.
    A source of flux f leaves f · share · exposure · PSF counts in a pixel.
    """

    counts: IntArray  # int32
    background: FloatArray  # float32
    exposure: FloatArray  # float32
    share: FloatArray  # [layer]
    templates: tuple[Template, ...]
    zones: IntArray  # int32 [layer, y // ZONE, x // ZONE], the index of the template
    # Unless this is 0, the background is that for a unit of exposure at the centres of cells of this side,
    # all positive, which `expand_cells` would make a map of. An estimate then takes little memory.
    cell: int = 0
    # Where a backend keeps what it has made of the counts, exposure and templates (a device's copies,
    # say). It is shared by scenes that differ only in their background, and dies with them.
    resident: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.counts.shape[1], self.counts.shape[2]

    @property
    def is_flat(self) -> bool:
        """Whether every pixel of a layer has the same background and exposure."""
        return self.background[0].size == 1 and self.exposure[0].size == 1 and not self.cell

    def maps_at(self, y: IntArray, x: IntArray) -> tuple[FloatArray, FloatArray]:
        """The background and exposure of these pixels, each with a first axis of layers."""
        exposure = _sampled(self.exposure, y, x)
        if not self.cell:
            return _sampled(self.background, y, x), exposure
        return between_cells(self.background, self.cell, y, x) * exposure, exposure

    def zone_at(self, y: FloatArray, x: FloatArray) -> IntArray:
        """Index of each layer's template at these positions, as [layer, position]."""
        if self.zones[0].size == 1:
            return self.zones[:, 0].repeat(len(y), axis=1)
        rows = np.clip(np.floor(y + 0.5).astype(int) // ZONE, 0, self.zones.shape[1] - 1)
        columns = np.clip(np.floor(x + 0.5).astype(int) // ZONE, 0, self.zones.shape[2] - 1)
        return self.zones[:, rows, columns]


def _sampled(image: FloatArray, y: IntArray, x: IntArray) -> FloatArray:
    return image[:, y, x] if image[0].size > 1 else image[:, 0 * y, 0 * x]


class TileMap(NamedTuple):
    """Values at the centres of square tiles, as float64 [y // tile, x // tile]."""

    tile: int
    values: FloatArray
    weights: FloatArray  # in the interpolation; all are positive

    def at(self, y: FloatArray, x: FloatArray) -> FloatArray:
        """Interpolated linearly to these positions."""
        if self.values.size == 1:
            return np.full(np.broadcast(y, x).shape, self.values[0, 0])
        summed, norm = between_cells(np.array([self.weights * self.values, self.weights]), self.tile, y, x)
        return summed / norm


@dataclass(frozen=True, eq=False)
class Screen:
    """The filter for the tiles that share a background level and PSF, and the score that passes it."""

    filters: FloatArray  # float32 [layer, 2r + 1, 2r + 1]
    # A peak passes if S > np.interp(√V, spread, level), where V = Σ B·w² is the variance of S there.
    spread: FloatArray  # increasing, and as long in every screen of a plan
    level: FloatArray


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """The image cut into square tiles, each with its screen."""

    tile: int  # side in pixels; the last tiles may be cut short by the edges
    kinds: IntArray  # int32 [y // tile, x // tile]: index into screens, or −1 where nothing is usable
    floors: FloatArray  # float32, the same shape: no peak at or below this S passes in the tile
    screens: tuple[Screen, ...]


@dataclass(frozen=True, eq=False)
class CellSums:
    """Sums over the usable pixels of square cells, as float32 [layer, y // cell, x // cell]."""

    pixels: FloatArray
    counts: FloatArray
    background: FloatArray
    exposure: FloatArray
    top_exposure: FloatArray  # the largest, not a sum


def brackets(pixels: FloatArray, cells: int, cell: int) -> tuple[IntArray, IntArray, FloatArray]:
    """For positions along an axis: the cell centres on either side, and how far each is toward the second."""
    position = np.minimum(np.maximum((pixels + 0.5) / cell - 0.5, 0.0), cells - 1.0)
    first = position.astype(np.int64)
    return first, np.minimum(first + 1, cells - 1), (position - first).astype(np.float32)


def between_cells(values: FloatArray, cell: int, y: FloatArray, x: FloatArray) -> FloatArray:
    """``values``, as [plane, row, column] at the centres of cells, interpolated linearly to positions."""
    above, below, down = brackets(y, values.shape[1], cell)
    left, right, toward = brackets(x, values.shape[2], cell)
    upper, lower = (
        values[:, row, left] * (1 - toward) + values[:, row, right] * toward for row in (above, below)
    )
    return upper * (1 - down) + lower * down
