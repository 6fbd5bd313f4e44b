"""Longitudes and latitudes onto a tangent or stereographic grid, compiled, for long event lists.

WCSLIB takes thirty times as long over an event as reading it does. On these grids
a direction v has the pixel P·v / (n·v + k) + p, where n is the direction of the reference point.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import intrinsic

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.jit import inline, kernel
from gpumf.io import frames
from gpumf.io.grid import Grid, converted

# The k of each projection.
KINDS = {"TAN": 0.0, "STG": 1.0}
# Pixels by which the formula may differ from the WCS.
TOLERANCE = 1e-6
# The Taylor series of sin x / x and cos x in x², highest power first; good to 1e-12 up to a right angle.
SINE, COSINE = (
    tuple((-1) ** power / math.factorial(2 * power + odd) for power in range(8, -1, -1)) for odd in (1, 0)
)


@dataclass(frozen=True, eq=False)
class Zenithal:
    rows: FloatArray  # [3, 4]: P and p for x, the same for y, then n and k

    def pixels(self, lon: FloatArray, lat: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `Grid.from_sky`, for longitudes within ±360°."""
        x, y = np.empty((2, len(lon)))
        _project(*map(np.ascontiguousarray, (lon, lat)), tuple(self.rows.ravel().tolist()), x, y)
        return x, y


def zenithal(grid: Grid, frame: str) -> Zenithal | None:
    """The formula for degrees in ``frame``, if it gives what the WCS of ``grid`` does."""
    k = KINDS.get(grid.wcs.wcs.ctype[0][-3:])
    if k is None or grid.wcs.has_distortion:
        return None
    # A degree each way from the reference point pins the formula down, however small the grid.
    reach = max(3600 / (grid.pixel_scale or 1), *grid.shape)
    pixels = grid.wcs.wcs.crpix - 1 + reach * (np.indices((5, 5)).reshape(2, -1).T - 2) / 2
    directions = frames.unit_vectors(*converted(*grid.to_sky(*pixels.T), grid.frame, frame))
    if not np.isfinite(directions).all():
        return None
    axis, centre = directions[12], pixels[12]
    across = np.linalg.svd(axis[None])[2][1:]
    plane = directions @ across.T / (directions @ axis + k)[:, None]
    scales = np.linalg.lstsq(plane, pixels - centre, rcond=None)[0]
    if np.abs(plane @ scales + centre - pixels).max() > TOLERANCE:
        return None
    return Zenithal(np.column_stack([np.vstack([scales.T @ across, axis]), [*centre, k]]))


@intrinsic
def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, in one instruction where the processor has it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(values[0], values[1], flags=["contract"])
        return builder.fadd(product, values[2], flags=["contract"])

    return a(a, a, a), emit


@inline
def _sine_and_cosine(angle: float) -> tuple[float, float]:
    """Up to a right angle. The library's functions would keep the loop from being vectorised."""
    square, sine, cosine = angle * angle, 0.0, 0.0
    for power in range(len(SINE)):
        sine, cosine = _multiply_add(sine, square, SINE[power]), _multiply_add(cosine, square, COSINE[power])
    return sine * angle, cosine


@kernel
def _project(lon: FloatArray, lat: FloatArray, rows: tuple[float, ...], x: FloatArray, y: FloatArray) -> None:
    xu, xv, xw, x0, yu, yv, yw, y0, nu, nv, nw, k = rows
    for i in range(len(lon)):
        turns = np.float64(lon[i]) * (1 / 360)
        sine, cosine = _sine_and_cosine((turns - np.rint(turns)) * np.pi)
        w, level = _sine_and_cosine(lat[i] * (np.pi / 180))
        u, v = level * (cosine * cosine - sine * sine), level * 2 * sine * cosine
        depth = nu * u + nv * v + nw * w + k
        scale = 1 / depth if depth > 0 else np.nan
        x[i] = (xu * u + xv * v + xw * w) * scale + x0
        y[i] = (yu * u + yv * v + yw * w) * scale + y0
