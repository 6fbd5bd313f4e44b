"""Backgrounds, exposures and masks, from numbers, arrays or files, onto the grid of the counts."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, linear_shares
from gpumf.errors import InputError
from gpumf.io import align, headers, pixels
from gpumf.io.energy import DEFAULT_INDEX, Band, plane_energies
from gpumf.io.events import Events
from gpumf.io.fits_files import FitsFile, is_fits, is_path, opened
from gpumf.io.grid import Grid, different_sky, shape_text
from gpumf.io.images import image_hdu, kept_axes, read_image

# The HDUs to prefer in a file with several images.
HDU_NAMES = {
    "background": ("BACKGROUND", "BKG"),
    "exposure": ("EXPOSURE", "EXPMAP"),
    "valid": ("MASK", "MASK_SAFE", "VALID"),
}
_ALIGN: dict[str, Any] = {
    "background": align.aligned_background,
    "exposure": align.aligned_exposure,
    "valid": align.aligned_mask,
}


@dataclass(frozen=True, eq=False)
class Target:
    """The counts that a map has to fit."""

    name: str
    shape: tuple[int, ...]
    grid: Grid
    bands: tuple[Band, ...] | None = None
    physical: tuple[float, float, float, float] | None = None
    events: Events | None = None


@dataclass(frozen=True, eq=False)
class Map:
    """Checked values: a number, an image, or a cube whose planes may be single numbers."""

    values: Any
    name: str
    has_zeros: bool = False
    unit: str = ""
    grid: Grid | None = None
    energies: FloatArray | None = None  # keV, of each plane
    notes: tuple[str, ...] = field(default=())


def load_map(value: Any, role: str) -> Map | None:
    """What was given as a "background", "exposure" or "valid", checked, and still on its own grid."""
    if value is None or isinstance(value, Map):
        return value
    if is_path(value) and (role == "valid" or not _is_numbers(value)):
        with opened(value) as file:
            return stored_map(file, image_hdu(file, *HDU_NAMES[role]), role)
    name = "the mask" if role == "valid" else f"the {role}"
    unit = str(getattr(value, "unit", None) or "")
    array = pixels.as_array([float(part) for part in value.split(",")] if is_path(value) else value, name)
    if array.ndim >= 2 and array.size:
        array = array.reshape([array.shape[axis] for axis in kept_axes(array.shape)])
        values, has_zeros = _checked(array, role, name)
        return Map(values, name, has_zeros, unit)
    if role == "valid" or not array.size:
        raise InputError(f"{name} must be an image with the shape of the counts")
    if not np.all((array >= np.finfo(np.float32).tiny) & (array <= np.finfo(np.float32).max)):
        raise InputError(f"{name} must be a positive number or a map, not {value}")
    numbers = float(array.item()) if array.size == 1 else array.astype(np.float32)[:, None, None]
    return Map(numbers, ",".join(f"{number:g}" for number in array.ravel()), unit=unit)


def stored_map(file: FitsFile, hdu: Any, role: str) -> Map:
    image = read_image(file, hdu)
    cube = len(image.pixels.shape) == 3
    energies = plane_energies(file, image.header, image.pixels.shape[0]) if cube else None
    values, has_zeros = _checked(image.pixels, role, file.name)
    unit = headers.unit_text(headers.text(image.header, "BUNIT"))
    return Map(values, file.name, has_zeros, unit, image.grid, energies)


def _is_numbers(value: Any) -> bool:
    try:
        return isinstance(value, str) and bool([float(part) for part in value.split(",")])
    except ValueError:
        return False


def _checked(source: Any, role: str, name: str) -> tuple[Any, bool]:
    if role == "valid":
        return pixels.checked_mask(source, name), False
    values, lowest, _ = pixels.checked_map(source, name)
    return values, lowest == 0


def is_region(value: Any) -> bool:
    if not is_path(value):
        return False
    from gpumf.io.regions import is_region_file, is_region_table

    return is_region_table(value) if is_fits(value) else is_region_file(value)


def fitted_map(value: Any, role: str, target: Target) -> Map | None:
    """A map from any of its forms, on the grid of ``target`` and with its planes or one for all."""
    if role == "valid" and is_region(value):
        from gpumf.io.regions import region_mask

        mask: BoolArray = region_mask(value, target.grid.shape, target.grid.wcs, target.physical)
        return Map(pixels.checked_mask(mask, os.fsdecode(value)), os.fsdecode(value))
    if isinstance(value, list | tuple) and any(is_path(item) or isinstance(item, Map) for item in value):
        return _stacked(
            [fitted_map(item, role, Target(target.name, target.grid.shape, target.grid)) for item in value],
            role,
            target,
        )
    given = load_map(value, role)
    if given is None or np.ndim(given.values) == 0:
        return given
    values, notes, grid = _with_planes(given, role, target), given.notes, given.grid
    if grid is not None and grid.wcs is not None and target.grid.wcs is not None:
        if not grid.matches(target.grid):
            values = _ALIGN[role](values, grid, target.grid) if grid.overlaps(target.grid) else values[:0]
            if not values.any():
                raise different_sky(given.name, grid, target.name, target.grid)
            notes += (f"{given.name} is on another grid, and was aligned through its WCS",)
            return Map(values, given.name, role != "valid", given.unit, target.grid, None, notes)
    elif values.shape[-2:] != target.grid.shape and (values.ndim, *values.shape[1:]) != (3, 1, 1):
        raise _shapes_differ(given, target)
    return Map(values, given.name, given.has_zeros, given.unit, target.grid, None, notes)


def _stacked(maps: list[Any], role: str, target: Target) -> Map | None:
    """One map for each band, as a cube."""
    values = np.stack([np.broadcast_to(one.values, target.grid.shape) for one in maps])
    name = ", ".join(one.name for one in maps)
    values = values if role == "valid" else values.astype(np.float32, copy=False)
    cube = Map(values if len(maps) > 1 else values[0], name, any(one.has_zeros for one in maps), maps[0].unit)
    return fitted_map(cube, role, target)


def _with_planes(given: Map, role: str, target: Target) -> Any:
    """The planes of a cube matched to those of the counts, through their energies if they are not as many."""
    values, planes = given.values, math.prod(target.shape[:-2])
    if values.ndim == 2 or (values.ndim == 3 and len(target.shape) == 3 and len(values) == planes):
        return values
    if given.energies is None or (target.bands is None and planes > 1):
        raise _shapes_differ(given, target)
    combined = []
    for band in target.bands or [Band(0, math.inf)]:
        inside = (given.energies >= band.low) & (given.energies < band.high)
        if role == "exposure":
            energies = band.energies(DEFAULT_INDEX) if target.bands else _own_energies(given, target)
            place = np.interp(np.log(energies), np.log(given.energies), range(len(values)))
            shares = linear_shares(place, len(values)).mean(axis=0)
            combined.append(np.tensordot(shares.astype(np.float32), values, axes=1))
        elif not inside.any():
            raise InputError(f"{given.name} has no plane in the band {band} of {target.name}")
        else:
            combined.append(
                values[inside].sum(axis=0) if role == "background" else values[inside].all(axis=0)
            )
    return np.stack(combined) if len(target.shape) == 3 else combined[0]


def _own_energies(given: Map, target: Target) -> FloatArray:
    energies = None if target.events is None else target.events.typical_energies(None)
    if energies is None:
        raise InputError(
            f"{given.name} depends on energy, but {target.name} has no band; give its energy range"
        )
    return energies


def _shapes_differ(given: Map, target: Target) -> InputError:
    return InputError(
        f"the shapes differ: {given.name} is {shape_text(given.values.shape)} "
        f"and {target.name} is {shape_text(target.shape)}"
    )
