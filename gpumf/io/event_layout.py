"""Which pixels an event list goes into: those of a map, or ones that suit the PSF."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray
from gpumf.errors import GpumfWarning, InputError
from gpumf.io import headers
from gpumf.io.energy import Band
from gpumf.io.event_grids import event_grid
from gpumf.io.events import Events
from gpumf.io.fits_files import is_path
from gpumf.io.frames import unit_vectors
from gpumf.io.given_maps import Map, is_region, load_map
from gpumf.io.grid import Grid, converted, different_sky, separation
from gpumf.io.instrument_psfs import model_of
from gpumf.io.instruments import Instrument, identify
from gpumf.io.pixels import is_image
from gpumf.io.psfs import pixel_for

# Pixels this many times smaller than suits the PSF, like those of XMM-Newton, are no one's image.
FINE = 8
# On pixels this much longer one way, a bright source looks like two.
STRETCH = 1.2


def loaded_map(value: Any, role: str) -> Any:
    """Maps are read first, since one of them may give the grid."""
    if (role == "valid" and is_region(value)) or (
        isinstance(value, list | tuple) and any(map(is_path, value))
    ):
        return [load_map(one, role) for one in value] if isinstance(value, list | tuple) else value
    return load_map(value, role)


def has_pixels(value: Any) -> bool:
    value = value[0] if isinstance(value, list) else value
    return isinstance(value, Map) and is_image(value.values)


def _first_image(maps: dict[str, Any]) -> Map | None:
    images = [one[0] if isinstance(one, list) else one for one in maps.values() if has_pixels(one)]
    return min(images, key=lambda one: one.grid is None or one.grid.wcs is None, default=None)


def field_of_view(events: Events, instrument: Instrument | None) -> tuple[float, float, float] | None:
    ra, dec = (headers.number(events.header, key) for key in ("RA_PNT", "DEC_PNT"))
    if instrument is None or instrument.field is None or ra is None or dec is None or events.frame is None:
        return None
    lon, lat = converted(
        events.x[events.sample].astype(float), events.y[events.sample].astype(float), events.frame, "icrs"
    )
    radius = instrument.field / 60
    # A pointing with no events about it is a blank in the header.
    return (ra, dec, radius) if abs(dec) <= 90 and np.any(separation(lon, lat, ra, dec) < radius) else None


def chosen_grid(
    events: Events, maps: dict[str, Any], bin: Any, psf: Any, bands: tuple[Band, ...] | None, circle: Any
) -> tuple[Grid, str]:
    """The grid of a map, unless ``bin`` asks for another; and words for where it came from."""
    image = _first_image(maps)
    on_sky = events.frame is not None or events.sky.wcs is not None
    how = ""
    if image is not None and bin is None:
        if on_sky and image.grid is not None and image.grid.wcs is not None:
            if not _is_stretched(image.grid, events):
                return image.grid, f", the grid of {image.name}"
            how = f", since those of {image.name} are not square there"
        if not on_sky:
            return Grid(image.values.shape[-2:], image.grid and image.grid.wcs), f", the grid of {image.name}"
    instrument = identify(events.header)
    span = Band(min(band.low for band in bands), max(band.high for band in bands)) if bands else None
    energies = events.typical_energies(span)
    suited = pixel_for(psf, energies) or (pixel_for(model_of(instrument), energies) if instrument else None)
    # A background or a PSF in pixels most likely means the list's own, unless those are far too fine.
    flat = isinstance(maps["background"], Map) and not has_pixels(maps["background"])
    if bin is None and (flat or pixel_for(psf, energies) is None):
        if events.frame is None and (suited or 0) <= FINE * (events.sky.pixel_scale or np.inf):
            suited = None
        elif flat:
            message = (
                f"the background of {events.name} is in counts per pixel; give bin too, to fix the pixel"
            )
            warnings.warn(message, GpumfWarning, stacklevel=2)
    grid = event_grid(events, bin, suited, instrument, circle)
    if image is not None and grid.columns is not None:
        grid = replace(grid, shape=image.values.shape[-2:])
    return grid, how


def _is_stretched(grid: Grid, events: Events) -> bool:
    """Whether the pixels amid a list in degrees are far from square, as on much of an all-sky map."""
    if events.frame is None:
        return False
    rows = slice(None, None, len(events) // 100 + 1)
    x, y = events.pixels(grid, rows)
    x, y = x[grid.holds(x, y)], y[grid.holds(x, y)]
    here, *steps = (unit_vectors(*grid.to_sky(x + dx, y + dy)) for dx, dy in ((0, 0), (0.01, 0), (0, 0.01)))
    sides = np.stack(steps, axis=1) - here[:, None]
    lengths = np.linalg.svd(sides[np.isfinite(sides).all(axis=(1, 2))], compute_uv=False)
    return bool(len(lengths) and np.median(lengths[:, 1] / lengths[:, 0]) < 1 / STRETCH)


def none_on_grid(events: Events, grid: Grid, maps: dict[str, Any]) -> InputError:
    image = _first_image(maps)
    if image is None:
        return InputError(f"no event of {events.name} lies in its field of view; check RA_PNT and DEC_PNT")
    if grid.wcs is None or (events.frame is None and events.sky.wcs is None):
        return InputError(f"no event of {events.name} lies on the pixels of {image.name}; check the pair")
    return different_sky(image.name, grid, events.name, event_grid(events, "1arcmin", None, None, None))


def disc(grid: Grid, circle: tuple[float, float, float]) -> BoolArray:
    x, y = grid.from_sky(*circle[:2])
    rows, columns = np.ogrid[: grid.shape[0], : grid.shape[1]]
    return np.hypot(columns - x, rows - y) * (grid.pixel_scale or 1) <= circle[2] * 3600
