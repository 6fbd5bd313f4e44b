"""PSFs from maps: of the radii that enclose shares of the counts, or of whole stamps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpumf.arrays import FloatArray, linear_shares
from gpumf.psf.astigmatism import Astigmatism, with_astigmatism
from gpumf.psf.base import PSF, FieldPSF
from gpumf.psf.enclosed import LEAST_RADII, psf_through
from gpumf.psf.models import KingPSF
from gpumf.psf.recipe import Recipe, Setting
from gpumf.psf.resampled import PSFImage
from gpumf.psf.sampled import ArrayPSF
from gpumf.psf.tabulated import PIXEL_SHARE
from gpumf.psf.varying import SIZE_STEP, MappedPSF

if TYPE_CHECKING:
    from gpumf.io.grid import Grid

# The slopes among which a King profile is chosen, from heavy wings to nearly a Gaussian.
SLOPES = 1 + np.geomspace(0.2, 20, 1000)
# A coarse map is interpolated to about this many points a side, so that its PSFs change in small steps.
FINE_SIDE = 256
# A coarse grid of stamps is filled in with blends, up to about this many.
MAX_STAMPS = 81
# A map is that of one pointing if the places with the same PSF are as far from the axis to within this share.
RING_SCATTER = 0.1


def king_radius(share: FloatArray | float, slope: FloatArray | float) -> FloatArray:
    """The radius, in core radii, within which a King profile has ``share`` of its counts."""
    return np.sqrt(np.power(1 - share, 1 / (1 - slope)) - 1)


def king_through(shares: FloatArray, radii: FloatArray) -> tuple[float, float]:
    """The core and slope that best give these radii, for two shares or more."""
    cores = np.log(radii / king_radius(shares, SLOPES[:, None]))
    best = int(cores.std(axis=1).argmin())
    return float(np.exp(cores[best].mean())), float(SLOPES[best])


def _mapped(
    psfs: tuple[PSF, ...], index: FloatArray, grid: "Grid | None", setting: Setting, name: str
) -> PSF | FieldPSF:
    if len(psfs) == 1:
        return psfs[0]
    grid = setting.own if grid is None or grid.wcs is None or setting.grid.wcs is None else grid
    density = (index.shape[1] / grid.shape[1], index.shape[0] / grid.shape[0])
    return MappedPSF(psfs, index, grid, setting.grid, density, name)


@dataclass(frozen=True, eq=False)
class RadiusMap(Recipe):
    """Radii that enclose known shares of the counts, at points spread evenly over ``grid``."""

    name: str
    radii: FloatArray  # [share, y, x], positive everywhere
    shares: FloatArray
    arcsec: float | None  # in one unit of the radii; None if they are in the counts' own pixels
    grid: "Grid | None"  # None if the map spans the counts
    # With one share alone, the shape comes from here: half-counts radii in arcsec, and the slope at each.
    sizes: tuple[float, ...] = (1.0,)
    slopes: tuple[float, ...] = (2.0,)
    # The pixel (x, y) of ``grid`` on the optical axis, if the map itself shows where that is.
    axis: tuple[float, float] | None = None
    astigmatism: Astigmatism = ()

    def _king(self, radii: FloatArray) -> tuple[float, float]:
        if len(self.shares) > 1:
            return king_through(self.shares, radii)
        slopes = np.array(self.slopes)
        reach = np.array(self.sizes) * king_radius(self.shares[0], slopes) / king_radius(0.5, slopes)
        slope = float(np.interp(radii[0] * (self.arcsec or 1), reach, slopes))
        return float(radii[0] / king_radius(self.shares[0], slope)), slope

    def _psf(self, radii: FloatArray, in_pixels: float) -> PSF:
        core, slope = self._king(radii)
        king = KingPSF(core * in_pixels, slope)
        return king if len(radii) < LEAST_RADII else psf_through(self.shares, radii * in_pixels, king)

    def suited_pixel(self, energies: FloatArray | None) -> float | None:
        core, slope = self._king(self.radii.min(axis=(1, 2)))
        return self.arcsec and PIXEL_SHARE * core * float(king_radius(0.5, slope)) * self.arcsec

    def build(self, setting: Setting) -> PSF | FieldPSF:
        from scipy.ndimage import zoom

        in_pixels = self.arcsec / setting.pixel_scale(self.name) if self.arcsec else setting.magnification
        factor = max(1, FINE_SIDE // max(self.radii.shape[1:]))
        logs = np.array(
            [zoom(plane, factor, order=1, mode="nearest", grid_mode=True) for plane in np.log(self.radii)]
        )
        size = logs[np.abs(self.shares - 0.5).argmin()]
        levels, index = np.unique(((size - size.min()) / np.log(SIZE_STEP)).astype(int), return_inverse=True)
        index = index.reshape(size.shape)
        psfs = tuple(
            self._psf(np.exp(logs[:, index == level].mean(axis=1)), in_pixels) for level in range(len(levels))
        )
        field = _mapped(psfs, index, self.grid, setting, self.name)
        return self._stretched(field, setting) if isinstance(field, MappedPSF) else field

    def _stretched(self, field: MappedPSF, setting: Setting) -> FieldPSF:
        """Only if the map is made of rings: in a mosaic, no one direction is outward."""
        grid = field.index_grid
        axis = self.axis or (setting.pointing and grid.wcs and grid.from_sky(*setting.pointing))
        if not (axis and self.astigmatism and grid.pixel_scale):
            return field
        x, y = field.centres()
        arcmin = np.hypot(x - axis[0], y - axis[1]) * grid.pixel_scale / 60
        inside = arcmin < self.astigmatism[-1][0]
        levels, arcmin = field.index[inside], arcmin[inside]
        rings = {field.psfs[level]: arcmin[levels == level] for level in np.unique(levels)}
        if not rings or np.median([ring.std() / ring.mean() for ring in rings.values()]) > RING_SCATTER:
            return field
        column, row = grid.pixels_in(setting.grid, *axis)
        offsets = {psf: float(ring.mean()) for psf, ring in rings.items()}
        return with_astigmatism(field, offsets, (float(column), float(row)), self.astigmatism, setting)


@dataclass(frozen=True, eq=False)
class StampGrid(Recipe):
    """A stamp for the centre of each of the equal cells into which the counts are cut."""

    name: str
    stamps: FloatArray  # [row, column, y, x], each summing to 1
    scale: float | None  # arcsec in a pixel of the stamps

    def suited_pixel(self, energies: FloatArray | None) -> float | None:
        sharpest = np.unravel_index(self.stamps.max(axis=(2, 3)).argmax(), self.stamps.shape[:2])
        return PSFImage(ArrayPSF(self.stamps[sharpest]), self.scale).suited_pixel(energies)

    def build(self, setting: Setting) -> PSF | FieldPSF:
        stamps = self.stamps
        most = max(1, int(np.sqrt(MAX_STAMPS / np.prod(stamps.shape[:2]))))
        for axis in (0, 1):
            stamps = _blended(stamps, axis, most)
        psfs: dict[PSF, int] = {}
        index = np.zeros(stamps.shape[:2], int)
        for cell in np.ndindex(index.shape):
            psf = PSFImage(ArrayPSF(stamps[cell], self.name), self.scale).build(setting)
            index[cell] = psfs.setdefault(psf, len(psfs))
        return _mapped(tuple(psfs), index, None, setting, self.name)


def _blended(stamps: FloatArray, axis: int, most: int) -> FloatArray:
    """Each cell cut into as many along ``axis`` as make the steps small, by linear interpolation."""
    cells = stamps.shape[axis]
    # A change of size by some share moves about 1.5 times that share of a stamp's counts.
    change = np.abs(np.diff(stamps, axis=axis)).sum(axis=(2, 3)).max(initial=0) / 1.5
    parts = int(np.clip(np.ceil(change / (SIZE_STEP - 1)), 1, most))
    place = np.clip((np.arange(cells * parts) + 0.5) / parts - 0.5, 0, cells - 1)
    shares = linear_shares(place, cells)
    return np.moveaxis(np.tensordot(shares, stamps, axes=(1, axis)), 0, axis)
