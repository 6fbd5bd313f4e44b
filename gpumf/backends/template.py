"""A PSF in the form that the backends evaluate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpumf.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Template:
    """A PSF as a compact core plus a round wing, both in shares of one count per pixel.

    The core at an offset (dy, dx) from the source is the cubic B-spline with coefficients ``spline``,
    taken at (origin + oversample · offset). A source's extent blurs the core alone: the wing is smooth.
    """

    stamp: FloatArray  # the whole PSF on a pixel centre, square and odd; the filter is made from it
    spline: FloatArray
    origin: tuple[float, float]
    oversample: int
    wing: FloatArray  # at radii of 0, 1, 2, … pixels, linear between and zero beyond; may be empty
    envelope: FloatArray  # the most that the PSF reaches at or beyond each whole radius
    width: float  # σ of the Gaussian with the same peak

    @property
    def radius(self) -> int:
        return self.stamp.shape[0] // 2

    def radius_at(self, level: FloatArray) -> IntArray:
        """How far out the PSF is above each ``level``."""
        return self._depths.searchsorted(-level)

    @cached_property
    def _depths(self) -> FloatArray:
        return -self.envelope

    @cached_property
    def fit_radius(self) -> int:
        """Half the side of the square that holds all but a thousandth of the stamp's counts."""
        offsets = np.abs(np.arange(-self.radius, self.radius + 1))
        inside = np.cumsum(np.bincount(np.maximum(offsets[:, None], offsets).ravel(), self.stamp.ravel()))
        return max(int(np.searchsorted(inside, 0.999 * inside[-1])), min(self.radius, 4))
