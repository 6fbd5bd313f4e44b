"""The grid on which to bin an event list, when no map gives one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io import frames, headers
from gpumf.io.events import CHUNK, LONG_LIST, Events
from gpumf.io.grid import Grid, check_size, converted, separation
from gpumf.io.instruments import Instrument
from gpumf.io.threads import in_threads
from gpumf.psf.base import checked_size

# Pixels are made larger by default rather than let an image pass this side.
DEFAULT_SIDE = 8192
# Past this side, a few stray events no longer stretch the image.
ROOMY_SIDE = 2048
# The share of the events on each side that may be strays, if they lie far from the rest.
STRAYS = 1e-3
# Degrees from the centre up to which a tangent plane, and any one projection, keep a PSF round enough.
TANGENT_RADIUS, MAX_RADIUS = 5.0, 45.0


def event_grid(
    events: Events,
    bin: Any,
    suited: float | None,
    instrument: Instrument | None,
    circle: tuple[float, float, float] | None,
) -> Grid:
    """A grid that holds the events.

    ``bin`` is the user's, ``suited`` is the pixel in arcsec that suits the PSF, and ``circle`` is the
    RA, Dec and radius in degrees of the field of view.
    """
    size = None if bin is None else checked_size(bin, "bin")
    if events.frame is None:
        base = events.sky
        if base.pixel_scale is None and hasattr(size, "unit"):
            raise InputError(f"bin is an angle ({size}), but {events.name} has no WCS; give it in pixels")
        x, y = events.pixels(base, events.sample)
        box = np.array(events.box) - events.first
    else:
        unit = instrument.pixel if instrument else None
        if not hasattr(size, "unit") and not (suited if size is None else unit):
            raise InputError(
                f"{events.name} has angles and no pixels; give bin, or the PSF, as an angle such as 0.05deg"
            )
        base = _projection(events, unit or 1.0, circle)
        long = len(events) >= LONG_LIST
        x, y = events.projector(base)(events.sample if long else slice(None))
        box = _projected_box(events, base) if long else _extremes(x, y)
    scale = base.pixel_scale or 1.0
    if size is not None:
        factor = float(size.to_value("arcsec")) / scale if hasattr(size, "unit") else size
    elif events.frame is None:
        factor = max(1, round(suited / scale)) if suited and base.wcs is not None else 1
    else:
        factor = float(f"{suited:.2g}") / scale
    if circle is not None:
        centre = np.repeat(np.array(base.from_sky(*circle[:2]), float), 2)
        box = np.clip(box, centre - circle[2] * 3600 / scale, centre + circle[2] * 3600 / scale)
    if np.diff(box)[::2].max() > ROOMY_SIDE * factor:
        box = np.concatenate([_without_strays(x, *box[:2]), _without_strays(y, *box[2:])])
    if size is None and base.wcs is not None:
        factor *= max(1, math.ceil(np.diff(box)[::2].max() / factor / DEFAULT_SIDE))
    return _covering(base, box, factor, events)


def _extremes(x: FloatArray, y: FloatArray) -> FloatArray:
    """The least and most of x, then of y, apart from NaN."""
    return np.array([end.reduce(axis) for axis in (x, y) for end in (np.fmin, np.fmax)])


def _projected_box(events: Events, grid: Grid) -> FloatArray:
    pixels = events.projector(grid)
    starts = range(0, len(events), CHUNK)
    boxes = np.array(list(in_threads(lambda start: _extremes(*pixels(slice(start, start + CHUNK))), starts)))
    return _extremes(boxes[:, :2].ravel(), boxes[:, 2:].ravel())


def _covering(base: Grid, box: FloatArray, factor: float, events: Events) -> Grid:
    """Pixels of ``factor`` base pixels, whose edges fall on the same lattice wherever the box lies."""
    with np.errstate(over="ignore"):
        first, last = np.floor((box.reshape(2, 2).T + 0.5) / factor)
    if base.wcs is None and first.min() >= 0 and last.max() < max(ROOMY_SIDE, 2 * (last - first).max()):
        # With no sky, a catalog's x and y are best left the table's own.
        first[:] = 0
    columns, rows = np.nan_to_num(last - first + 1, nan=np.inf)
    check_size((float(rows), float(columns)), f"binning {events.name}", "choose a larger bin")
    left, bottom = first * factor
    grid = base.scaled(factor, left, bottom, (int(rows), int(columns)))
    if base.wcs is not None:
        return grid
    return replace(
        grid, columns=(1 / factor, 1 / factor, (0.5 - left) / factor - 0.5, (0.5 - bottom) / factor - 0.5)
    )


def _without_strays(values: FloatArray, least: float, most: float) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, STRAYS, method="higher"), np.quantile(values, 1 - STRAYS, method="lower")
    reach = max(high - low, 1) / 2
    return max(least, low - reach), min(most, high + reach)


def _projection(events: Events, arcsec: float, circle: tuple[float, float, float] | None) -> Grid:
    """North-up pixels about the middle of the events."""
    lon, lat = (axis[events.sample].astype(float) for axis in (events.x, events.y))
    frame = "galactic" if events.frame == "galactic" else "icrs"
    lon, lat = converted(lon, lat, str(events.frame), frame)
    centre = frames.angles_of(frames.unit_vectors(lon, lat).mean(axis=0))
    radius = float(np.quantile(separation(lon, lat, *centre), 0.99))
    if circle is not None:
        centre, radius = converted(*circle[:2], "icrs", frame), circle[2]
    if radius > MAX_RADIUS:
        raise InputError(
            f"the events of {events.name} reach {radius:.0f}° from their centre, over the limit of "
            f"{MAX_RADIUS:.0f}°; cut out a region, or give an exposure map of one"
        )
    # The stereographic projection keeps shapes round on a wide field.
    kind = "TAN" if radius < TANGENT_RADIUS else "STG"
    cards: dict[str, Any] = {"CDELT1": -arcsec / 3600, "CDELT2": arcsec / 3600}
    for axis, (name, degrees) in enumerate(
        zip(("GLON", "GLAT") if frame == "galactic" else ("RA", "DEC"), centre, strict=True), 1
    ):
        cards |= {
            f"CTYPE{axis}": f"{name}-{kind}",
            f"CRVAL{axis}": round(float(degrees), 6),
            f"CRPIX{axis}": 0.5,
        }
    return Grid((1, 1), headers.sky_wcs(cards, {"RADESYS": "ICRS"}, events.name))
