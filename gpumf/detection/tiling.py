"""Cutting a scene into tiles, each of which is close to one of a few uniform skies."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.protocol import ArrayBackend
from gpumf.backends.scene import CellSums, Scene, TileMap
from gpumf.stats.sky import Sky

TILE = 64
CELL = 8
# Skies differ by this factor in a background or a share. The filter's flux goes as its root or less,
# and a flux five times wrong costs 1% in completeness (Ofek & Zackay 2018, appendix).
SKY_STEP = np.sqrt(2)
# A cell with this share of usable pixels gives as many false sources as a whole one: narrow gaps are
# searched too, and edges add peaks.
FULL_CELL = 0.6
# The variance of S beside an edge or gap can be this small a share of that further in.
EDGE_VARIANCE = 0.25
# In place of the steps of a layer that has no usable pixel in a tile.
ABSENT = -9999


@dataclass(frozen=True, eq=False)
class Tiling:
    """Arrays are [y // tile, x // tile]."""

    tile: int
    skies: tuple[Sky, ...]
    kinds: IntArray  # index into skies, or −1 where nothing is usable
    response: FloatArray  # counts that a unit of flux leaves, in all layers
    background: FloatArray  # [layer, …], the mean over the usable pixels
    area: FloatArray  # pixels searched, as far as false sources go
    pixels: int  # usable, in the whole scene
    least_variance: FloatArray  # of S in the tile, over that of its sky
    exact: bool  # whether the one sky is the scene's own, not a rounded one

    def sky_areas(self) -> FloatArray:
        used = self.kinds >= 0
        return np.bincount(self.kinds[used], self.area[used], len(self.skies))

    @cached_property
    def median_background(self) -> float:
        """Among the tiles that are searched, summed over the layers."""
        return float(np.median(self.background.sum(axis=0)[self.kinds >= 0]))

    def own_sky(self, tile: int) -> Sky:
        """The sky of the tile with this flat index, with its backgrounds all but unrounded."""
        sky = self.skies[self.kinds.flat[tile]]
        levels = self.background.reshape(len(sky.shares), -1)[:, tile]
        if self.exact:
            return sky
        return replace(
            sky,
            backgrounds=tuple(np.exp(np.round(np.log(np.where(levels > 0, levels, 1)) * 20) / 20).tolist()),
        )

    def typical_background(self, y: FloatArray, x: FloatArray) -> FloatArray:
        """The mean of the tiles around each position, summed over the layers."""
        return self.map_of(self.background.sum(axis=0)).at(y, x)

    def map_of(self, values: FloatArray) -> TileMap:
        """A value for each tile, to be interpolated among the tiles that are searched."""
        return TileMap(self.tile, np.ascontiguousarray(values, float), np.where(self.kinds >= 0, 1, 1e-6))


def tile_scene(backend: ArrayBackend, scene: Scene, tile: int = TILE) -> Tiling:
    if scene.is_flat and scene.zones[0].size == 1:
        return _flat_tiling(scene, max(_widened(scene, tile), 2 * TILE))
    sums = backend.sum_cells(scene, CELL)
    return Tiler(scene, sums, CELL, tile).tiling(sums.background)


def _widened(scene: Scene, tile: int) -> int:
    """A tile must not be mostly the margin of its filter, unless the PSF would change across it."""
    while scene.zones[0].size == 1 and tile < 2 * max(template.radius for template in scene.templates):
        tile *= 2
    return tile


class Tiler:
    """Tiles a scene, whose ``sums`` are on cells of side ``cell``, for any background on the same pixels."""

    def __init__(self, scene: Scene, sums: CellSums, cell: int, tile: int = TILE) -> None:
        self.scene, self.tile = scene, _widened(scene, tile)
        self.cells = cells = self.tile // cell
        self.pixels = np.maximum(_reduced(np.add, sums.pixels, cells), 1)
        self.response = _reduced(np.add, sums.exposure, cells) / self.pixels * scene.share[:, None, None]
        capacity = np.outer(*(_lengths(n, cell).astype(np.float32) for n in scene.shape))
        usable = sums.pixels.max(axis=0)
        self.area = _reduced(np.add, np.minimum(usable / np.float32(FULL_CELL), capacity), cells)
        self.searched = int(usable.sum(dtype=float))
        self.cell_pixels = np.where(sums.pixels > 0, sums.pixels, np.nan)
        broken = np.ones(np.add(capacity.shape, 2), bool)
        broken[1:-1, 1:-1] = (sums.pixels < capacity).any(axis=0)
        beside = (
            broken[:-2, 1:-1] | broken[2:, 1:-1] | broken[1:-1, :-2] | broken[1:-1, 2:] | broken[1:-1, 1:-1]
        )
        self.edge_variance = np.where(_reduced(np.logical_or, beside, cells), EDGE_VARIANCE, 0.9)

    def tiling(self, summed: FloatArray) -> Tiling:
        """For the background that is ``summed`` over the cells."""
        background = _reduced(np.add, summed, self.cells) / self.pixels.astype(float)
        skies, kinds = _skies(self.scene, self.tile, background, self.response)
        sky_backgrounds = np.array([*(sky.backgrounds for sky in skies), np.ones(len(summed))])[kinds]
        # A low estimate of the variance, from a tile's faintest cell in the layer that falls furthest.
        faintest = _reduced(np.fmin, summed / self.cell_pixels, self.cells) / sky_backgrounds.transpose(
            2, 0, 1
        )
        return Tiling(
            tile=self.tile,
            skies=skies,
            kinds=kinds,
            response=self.response.sum(axis=0),
            background=background,
            area=self.area,
            pixels=self.searched,
            least_variance=np.fmin.reduce(faintest, axis=0, initial=1) * self.edge_variance,
            exact=False,
        )


def _flat_tiling(scene: Scene, tile: int) -> Tiling:
    response = scene.share * scene.exposure.ravel()
    templates = tuple(scene.templates[index] for index in scene.zones.ravel())
    # The shortest decimal of a float32 is the number that the user typed.
    backgrounds = tuple(float(str(level)) for level in scene.background.ravel())
    sky = Sky(templates, backgrounds, tuple((response / response.sum()).tolist()))
    area = np.outer(*(_lengths(n, tile) for n in scene.shape)).astype(float)
    least = np.full(area.shape, EDGE_VARIANCE)
    least[1:-1, 1:-1] = 1
    return Tiling(
        tile=tile,
        skies=(sky,),
        kinds=np.zeros(area.shape, np.int32),
        response=np.full(area.shape, response.sum()),
        background=sky.rates() * np.ones(area.shape),
        area=area,
        pixels=int(area.sum()),
        least_variance=least,
        exact=True,
    )


def _skies(
    scene: Scene, tile: int, background: FloatArray, response: FloatArray
) -> tuple[tuple[Sky, ...], IntArray]:
    """The distinct rounded skies, and which one each tile has."""
    used = response.any(axis=0)
    kinds = np.full(used.shape, -1, np.int32)
    if not used.any():
        return (), kinds
    levels = np.concatenate([background[:, used], response[:, used] / response[:, used].sum(axis=0)])
    steps = np.rint(np.log(np.where(levels > 0, levels, 1)) / np.log(SKY_STEP))
    zones = scene.zone_at(*((index + 0.5) * tile for index in np.nonzero(used)))
    keys = np.concatenate([zones, np.where(levels > 0, steps, ABSENT)]).astype(np.int32)
    order = np.lexsort(keys)
    opens = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    kinds.flat[np.flatnonzero(used)[order]] = opens.cumsum() - 1
    return tuple(_rounded_sky(scene, *key.reshape(3, -1)) for key in keys.T[order[opens]]), kinds


def _rounded_sky(scene: Scene, zones: IntArray, background_steps: IntArray, share_steps: IntArray) -> Sky:
    present = share_steps > ABSENT
    shares = np.where(present, SKY_STEP ** np.where(present, share_steps, 0), 0)
    backgrounds = SKY_STEP ** np.where(present, background_steps, 0)
    return Sky(
        tuple(scene.templates[index] for index in zones),
        tuple(backgrounds.tolist()),
        tuple((shares / shares.sum()).tolist()),
    )


def _lengths(pixels: int, side: int) -> IntArray:
    return np.minimum(pixels - np.arange(0, pixels, side), side)


def _reduced(combine: np.ufunc, values: FloatArray, side: int) -> FloatArray:
    """``values`` combined over the square blocks of its last two axes."""
    for _ in range(2):
        reduced = values[..., ::side, :].copy()
        for offset in range(1, side):
            rows = values[..., offset::side, :]
            part = reduced[..., : rows.shape[-2], :]
            combine(part, rows, out=part)
        values = np.swapaxes(reduced, -1, -2)
    return np.ascontiguousarray(values)
