"""An Observation of one part of a mosaic, with the same part of its maps and its PSF."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io.cutouts import first_block, mapped, windowed
from gpumf.io.fits_files import is_path, split_hdu
from gpumf.io.given_maps import HDU_NAMES, is_region, stored_map
from gpumf.io.grid import Grid, different_sky, shape_text
from gpumf.io.image_reader import image_observation
from gpumf.io.images import image_hdu, read_image
from gpumf.io.options import Options
from gpumf.io.regions import shapes_in
from gpumf.observation import Observation
from gpumf.psf.base import PSF, FieldPSF, Zones
from gpumf.psf.recipe import Recipe, Setting

# Pixels of a map on another grid that are read around a window, for interpolation and curved edges.
RIM = 4


def mosaic_grid(path: Any) -> Grid:
    with mapped(path) as file:
        return read_image(file, image_hdu(file, "COUNTS", "SCI")).grid


def read_window(path: Any, options: Options, rows: slice, columns: slice) -> Observation:
    """What `read` gives for the image at ``path``, within ``rows`` and ``columns``."""
    with mapped(path) as file:
        hdu = image_hdu(file, "COUNTS", "SCI")
        whole = read_image(file, hdu).grid
        maps = {
            role: _map_in(getattr(options, role), role, whole, rows, columns, file.name) for role in HDU_NAMES
        }
        seen = image_observation(windowed(file, hdu, rows, columns), replace(options, **maps))
    psfs = tuple(
        _moved(psf, whole, columns.start, rows.start)
        for psf in (seen.psf if isinstance(seen.psf, tuple) else [seen.psf])
    )
    seen.__dict__["psf"] = psfs if isinstance(seen.psf, tuple) else psfs[0]
    return seen


def _map_in(value: Any, role: str, whole: Grid, rows: slice, columns: slice, counts: str) -> Any:
    if isinstance(value, list | tuple) and any(map(is_path, value)):
        return [_map_in(each, role, whole, rows, columns, counts) for each in value]
    if np.shape(value)[-2:] == whole.shape:
        return np.asanyarray(value)[..., rows, columns]
    if not is_path(value) or not split_hdu(value)[0].is_file():
        return value
    if is_region(value):
        if any(shape.system == "image" for shape in shapes_in(value, None)):
            raise InputError(
                f"{value} is in image coordinates; for a mosaic, save it in sky or physical ones"
            )
        return value
    if not first_block(value)[1]:
        raise InputError(f"{value} cannot be read in tiles; gunzip it, and compress it with fpack if need be")
    with mapped(value) as file:
        hdu = image_hdu(file, *HDU_NAMES[role])
        grid = read_image(file, hdu).grid
        if grid.wcs is not None and whole.wcs is not None:
            window = whole.window(
                columns.start, rows.start, (rows.stop - rows.start, columns.stop - columns.start)
            )
            if not grid.matches(whole):
                rows, columns = _cover(window, grid)
            if rows.start >= rows.stop or columns.start >= columns.stop:
                raise different_sky(file.name, grid, counts, whole)
        elif grid.shape != whole.shape:
            raise InputError(
                f"the shapes differ: {file.name} is {shape_text(grid.shape)} "
                f"and {counts} is {shape_text(whole.shape)}"
            )
        part = windowed(file, hdu, rows, columns)
        return stored_map(part, image_hdu(part, *HDU_NAMES[role]), role)


def _cover(window: Grid, grid: Grid) -> tuple[slice, slice]:
    """The rows and columns of ``grid`` that hold ``window``."""
    x, y = window.pixels_in(grid, *window.lattice(65))
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return slice(0, 0), slice(0, 0)
    rim = RIM * math.ceil((window.pixel_scale or 1) / (grid.pixel_scale or 1))
    rows, columns = (
        slice(max(math.floor(axis.min()) - rim, 0), min(math.ceil(axis.max()) + rim + 1, side))
        for axis, side in zip((y[known], x[known]), grid.shape, strict=True)
    )
    return rows, columns


def _moved(psf: Any, whole: Grid, left: int, bottom: int) -> Any:
    if isinstance(psf, FieldPSF):
        return _ShiftedPSF(psf, left, bottom)
    return _WindowRecipe(psf, whole, left, bottom) if isinstance(psf, Recipe) else psf


@dataclass(frozen=True, eq=False)
class _ShiftedPSF(FieldPSF):
    psf: FieldPSF
    left: int
    bottom: int

    def __str__(self) -> str:
        return str(self.psf)

    def zones(self, x: FloatArray, y: FloatArray) -> Zones:
        return self.psf.zones(x + self.left, y + self.bottom)


class _WindowRecipe(Recipe):
    """A PSF that is laid out over the whole mosaic, as one from a map with no WCS is, and then cut."""

    def __init__(self, recipe: Recipe, whole: Grid, left: int, bottom: int) -> None:
        self.name, self._recipe, self._whole, self._corner = str(recipe), recipe, whole, (left, bottom)

    def build(self, setting: Setting) -> PSF | FieldPSF:
        psf = self._recipe.build(replace(setting, grid=self._whole, own=self._whole))
        return _ShiftedPSF(psf, *self._corner) if isinstance(psf, FieldPSF) else psf

    def suited_pixel(self, energies: FloatArray | None) -> float | None:
        return self._recipe.suited_pixel(energies)
