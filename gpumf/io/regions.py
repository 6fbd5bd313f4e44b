"""Regions on an image: as a mask, and as positions."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray
from gpumf.errors import InputError
from gpumf.io import frames
from gpumf.io.atomic import PathLike
from gpumf.io.ds9 import Shape, Size, parse_regions
from gpumf.io.fits_files import UNPACK_ERRORS, is_fits, opened, split_hdu, unpacking
from gpumf.io.fits_regions import region_hdu, stored_regions
from gpumf.io.plaintext import encoding_of, read_bytes, text_lines

# (ltm_x, ltm_y, ltv_x, ltv_y), such that a 1-based image pixel is ltm · physical + ltv.
Physical = tuple[float, float, float, float]
# A shape on the sky up to this radius, in arcsec, is tested near its outline; a larger one on every pixel.
LOCAL_RADIUS = 3600
PIXELS_AT_ONCE = 2**20
# The columns of a FITS table of regions are named within this much of its file.
HEADER_BYTES = 2**17

_SIGNS = re.compile(
    r"^#\s*region file|^field\(\)"
    r"|^\s*(fk[45]|icrs|galactic|image|physical|j2000)\s*;?\s*[-+!]?(circle|ellipse|box|point)\b"
    r"|(^|[;\s])[-+!]?(circle|ellipse|(rot)?box|polygon|annulus|point)\s*\(\s*[-+.\d]",
    re.IGNORECASE | re.MULTILINE,
)


def looks_like_regions(content: bytes, path: PathLike) -> bool:
    if content.startswith(b"SIMPLE  ="):
        return False
    start = content[:8192].decode(encoding_of(content), errors="ignore").lstrip("\ufeff")
    return os.fspath(path).lower().endswith(".reg") or _SIGNS.search(start) is not None


def is_region_file(path: PathLike) -> bool:
    """Whether ``path`` holds regions. A file that cannot be read is left for the image reader to report."""
    try:
        return looks_like_regions(read_bytes(path, 8192), path)
    except InputError:
        return False


def is_region_table(path: PathLike) -> bool:
    """Whether a FITS file holds regions. A mask may be huge, so its start must tell that it does not."""
    with unpacking(split_hdu(path)[0]) as stream:
        try:
            start = stream.read(HEADER_BYTES)
        except UNPACK_ERRORS:
            return False
    if not re.search(rb"(?i)TTYPE\d+ *= *'SHAPE", start):
        return False
    with opened(path) as stored:
        return region_hdu(stored) is not None


def shapes_in(path: PathLike, wcs: Any) -> list[Shape]:
    if not is_fits(path):
        return parse_regions(text_lines(read_bytes(path), path), path)
    with opened(path) as file:
        return stored_regions(file, region_hdu(file), frames.frame_of(wcs) is not None)


@dataclass(frozen=True)
class Placement:
    """Puts the shapes of the file ``path`` on an image."""

    path: PathLike
    wcs: Any
    physical: Physical | None = None

    def pixels(self, shape: Shape) -> tuple[FloatArray, FloatArray]:
        """The centre or the vertices, 0-based."""
        a, b = np.array(shape.points).T
        if shape.system not in ("image", "physical"):
            return frames.icrs_to_pixel(self.wcs, *self.icrs(shape, a, b))
        ltm_x, ltm_y, ltv_x, ltv_y = (shape.system == "physical" and self.physical) or (1, 1, 0, 0)
        return ltm_x * a + ltv_x - 1, ltm_y * b + ltv_y - 1

    def icrs(self, shape: Shape, lon: Any, lat: Any) -> tuple[FloatArray, FloatArray]:
        own = self._frame()
        return frames.convert(lon, lat, own if shape.system == "wcs" else shape.system, "icrs")

    def length(self, size: Size, in_arcsec: bool) -> float:
        """``size`` in arcsec or in pixels."""
        value = size.value * (abs(self.physical[0]) if size.unit == "physical" and self.physical else 1)
        if (size.unit == "arcsec") == in_arcsec:
            return value
        self._frame()
        return value * frames.pixel_arcsec(self.wcs) ** (1 if in_arcsec else -1)

    def _frame(self) -> str:
        frame = frames.frame_of(self.wcs)
        if frame is None:
            raise InputError(f"{self.path} is in sky coordinates, but the image has no WCS; use image ones")
        return frame


def region_mask(
    path: PathLike, shape: tuple[int, ...], wcs: Any, physical: Physical | None = None
) -> BoolArray:
    """True for pixels whose centre is in an included shape (anywhere, if none is) and in no excluded one."""
    regions = [region for region in shapes_in(path, wcs) if region.kind != "point"]
    if not regions:
        raise InputError(f"{path} has no region with an area, such as a circle, box or polygon")
    mask = np.full(shape[-2:], not any(region.include for region in regions))
    placement = Placement(path, wcs, physical)
    for region in sorted(regions, key=lambda region: not region.include):
        x, y, contains = _geometry(region, placement)
        left, right = _span(x, mask.shape[1])
        top, bottom = _span(y, mask.shape[0])
        step = max(1, PIXELS_AT_ONCE // max(1, right - left))
        for start in range(top, bottom if left < right else top, step):
            rows, columns = np.mgrid[start : min(start + step, bottom), left:right].astype(float)
            mask[start : start + len(rows), left:right][contains(columns, rows)] = region.include
    if not mask.any():
        raise InputError(f"{path} leaves no pixel of the image to search; check its coordinate system")
    return mask


def _span(outline: FloatArray, n: int) -> tuple[int, int]:
    """The pixels that an outline may reach: all of them if it cannot be placed."""
    if not np.isfinite(outline).all():
        return 0, n
    return int(np.clip(outline.min() - 1, 0, n)), int(np.clip(outline.max() + 2, 0, n))


def _geometry(region: Shape, placement: Placement) -> tuple[Any, Any, Callable[[Any, Any], Any]]:
    """Pixel positions that bound ``region``, and its test of others."""
    unknown = np.array([np.nan])
    if region.kind == "field":
        return unknown, unknown, lambda x, y: np.ones(x.shape, bool)
    x0, y0 = placement.pixels(region)
    if region.kind == "polygon":
        return x0, y0, lambda x, y: _in_polygon(x0, y0, x, y)
    on_sky = region.system not in ("image", "physical")
    sizes = [placement.length(size, on_sky) for size in region.sizes]
    reach = max(sizes)
    if not on_sky:
        ends = np.array([-reach, reach])
        return x0 + ends, y0 + ends, lambda x, y: _inside(region, sizes, x - x0, y - y0)

    # On the sky, angles run from west to north in the shape's own frame, and distances are true.
    lon, lat = region.points[0]
    axes = placement.icrs(
        region, np.array([lon, lon - 90, lon + 180 * (lat > 0)]), np.array([lat, 0, 90 - abs(lat)])
    )
    centre, west, north = frames.unit_vectors(*axes)

    def contains(x: FloatArray, y: FloatArray) -> BoolArray:
        direction = frames.unit_vectors(*frames.pixel_to_icrs(placement.wcs, x, y))
        distance = 7200 * np.degrees(
            np.arcsin(np.minimum(np.linalg.norm(direction - centre, axis=-1) / 2, 1))
        )
        bearing = np.arctan2((direction - centre) @ north, (direction - centre) @ west)
        return _inside(region, sizes, distance * np.cos(bearing), distance * np.sin(bearing))

    if reach > LOCAL_RADIUS:
        return unknown, unknown, contains
    turn = np.linspace(0, 2 * np.pi, 33)[:, None]
    ring = centre + 1.05 * np.radians(reach / 3600) * (np.cos(turn) * west + np.sin(turn) * north)
    x, y = frames.icrs_to_pixel(placement.wcs, *frames.angles_of(np.vstack([centre, ring])))
    return (-np.full(1, 9.0), y, contains) if np.isnan(x).all() else (x, y, contains)


def _inside(region: Shape, sizes: list[float], u: FloatArray, v: FloatArray) -> BoolArray:
    """Whether the offsets ``u``, ``v`` lie within the outermost outline and beyond any innermost."""
    cos, sin = np.cos(np.radians(region.angle)), np.sin(np.radians(region.angle))
    u, v = u * cos + v * sin, v * cos - u * sin

    def within(a: float, b: float) -> BoolArray:
        if region.kind == "box":
            return (np.abs(u) <= a / 2) & (np.abs(v) <= b / 2) & (a * b > 0)
        return (np.hypot(u * b, v * a) <= a * b) & (a * b > 0)

    is_round = region.kind in ("circle", "annulus")
    outlines = sorted(
        zip(sizes, sizes, strict=True) if is_round else zip(sizes[::2], sizes[1::2], strict=True)
    )
    return within(*outlines[-1]) & ~within(*(outlines[0] if len(outlines) > 1 else (0, 0)))


def _in_polygon(xs: FloatArray, ys: FloatArray, x: FloatArray, y: FloatArray) -> BoolArray:
    inside = np.zeros(x.shape, bool)
    for x1, y1, x2, y2 in zip(xs, ys, np.roll(xs, 1), np.roll(ys, 1), strict=True):
        if y1 != y2:
            inside ^= ((y1 > y) != (y2 > y)) & (x < x1 + (y - y1) * (x2 - x1) / (y2 - y1))
    return inside
