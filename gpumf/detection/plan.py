"""The filters and thresholds of a search, fixed before it looks at any candidate."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.scene import ScanPlan, Screen, TileMap
from gpumf.detection.tiling import Tiling
from gpumf.stats import saddlepoint
from gpumf.stats.null import Null, binned
from gpumf.stats.sky import Sky, rough_flux, threshold_of

# A screen passes this share of the threshold, less part of one photon. That leaves room for a tile's
# filter not being each pixel's own, for the backends' rounding, and for the lumps of a sparse null.
SCREEN_SHARE = 0.85
SCREEN_PHOTONS = 0.4
# Backgrounds, over that of the tile's sky, at which thresholds are worked out.
BACKGROUND_SCALES = 2.0 ** np.array([-8, -6, -4, -2, -1, 0, 1, 2, 4, 6, 10])


@dataclass(frozen=True, eq=False)
class Plan:
    pfa: float
    tiling: Tiling
    scan: ScanPlan
    sky_flux: FloatArray  # F_th in counts, for each sky
    tile_flux: FloatArray  # the same for each tile, in the scene's unit of flux

    @cached_property
    def log_flux(self) -> TileMap:
        logs = np.log(self.tile_flux)
        return (
            TileMap(1, logs[:1, :1].copy(), np.ones((1, 1)))
            if self.tiling.exact
            else self.tiling.map_of(logs)
        )

    def flux_at(self, y: FloatArray, x: FloatArray) -> FloatArray:
        """The filter's flux for candidates at these pixels."""
        return np.exp(self.log_flux.at(y, x))


def make_plan(tiling: Tiling, pfa: float) -> Plan:
    fluxes = np.array(
        [threshold_of(sky, pfa).flux if tiling.exact else rough_flux(sky, pfa) for sky in tiling.skies]
    )
    screens = tuple(_screen(sky, pfa, flux) for sky, flux in zip(tiling.skies, fluxes, strict=True))
    floors = np.zeros(tiling.kinds.shape, np.float32)
    for kind, screen in enumerate(screens):
        tiles = tiling.kinds == kind
        floors[tiles] = np.interp(tiling.least_variance[tiles] ** 0.5, BACKGROUND_SCALES**0.5, screen.level)
    used = tiling.kinds >= 0
    tile_flux = np.ones(used.shape)
    tile_flux[used] = fluxes[tiling.kinds[used]] / tiling.response[used]
    tile_flux[~used] = tile_flux[used].max() if used.any() else 1
    return Plan(pfa, tiling, ScanPlan(tiling.tile, tiling.kinds, floors, screens), fluxes, tile_flux)


@lru_cache(maxsize=1024)
def _screen(sky: Sky, pfa: float, flux: float) -> Screen:
    filters = sky.filters(flux)
    rates, weights = binned(sky.rates(), filters)
    null = Null(rates * BACKGROUND_SCALES[:, None], weights)
    threshold = saddlepoint.quantile(null, pfa)[0]
    level = np.maximum(SCREEN_SHARE * threshold - SCREEN_PHOTONS * weights.max(), 0.02 * threshold)
    return Screen(
        filters.astype(np.float32), np.sqrt(null.variance), np.minimum.accumulate(level[::-1])[::-1].copy()
    )
