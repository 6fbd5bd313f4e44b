"""PSFs that change over the field, as a few dozen fixed ones and a rule for which holds where."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.psf.base import PSF, FieldPSF, Zones
from gpumf.psf.recipe import Setting

if TYPE_CHECKING:
    from gpumf.io.grid import Grid

# The ratio in size of neighbouring PSFs. None is then more than 4% from the true size, which costs a
# faint source under 0.1% of its significance.
SIZE_STEP = 1.08


@dataclass(frozen=True, eq=False)
class RingPSF(FieldPSF):
    """One PSF in each ring about the optical axis."""

    psfs: tuple[PSF, ...]
    centre: tuple[float, float]
    edges: tuple[float, ...]  # radii in pixels at which the next PSF starts
    name: str

    def __str__(self) -> str:
        return self.name

    @staticmethod
    def centre_in(setting: Setting) -> tuple[float, float]:
        """The pixel on the optical axis; the centre of the counts if the header does not give it."""
        x, y = setting.own.pixels_in(setting.grid, *setting.own.centre)
        if setting.pointing is not None:
            axis = setting.grid.from_sky(*setting.pointing)
            x, y = axis if np.isfinite(axis).all() else (x, y)
        return float(x), float(y)

    def zones(self, x: FloatArray, y: FloatArray) -> Zones:
        return Zones.used(
            self.psfs, np.searchsorted(self.edges, np.hypot(x - self.centre[0], y - self.centre[1]))
        )


@dataclass(frozen=True, eq=False)
class MappedPSF(FieldPSF):
    """The PSF that a map of indices names; beyond the map, that of its nearest pixel."""

    psfs: tuple[PSF, ...]
    index: IntArray
    index_grid: "Grid"
    grid: "Grid"  # that is searched
    density: tuple[float, float]  # pixels of the map in one of ``index_grid``, on x and y
    name: str

    def __str__(self) -> str:
        return self.name

    def centres(self) -> tuple[FloatArray, FloatArray]:
        """The x and y on ``index_grid`` of each pixel of the map."""
        rows, columns = np.indices(self.index.shape) + 0.5
        return columns / self.density[0] - 0.5, rows / self.density[1] - 0.5

    def zones(self, x: FloatArray, y: FloatArray) -> Zones:
        there = self.grid.pixels_in(self.index_grid, *np.broadcast_arrays(x, y))
        column, row = (
            np.clip((np.nan_to_num(axis) + 0.5) * density, 0, side - 1).astype(int)
            for axis, density, side in zip(there, self.density, self.index.shape[::-1], strict=True)
        )
        return Zones.used(self.psfs, self.index[row, column])
