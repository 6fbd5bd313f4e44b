"""PSFs given by their profile."""

from abc import abstractmethod
from functools import cache, lru_cache

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.template import Template
from gpumf.errors import InputError
from gpumf.psf import spline
from gpumf.psf.base import MAX_RADIUS, PSF

# The stamp ends where the profile has fallen to this share of its peak. Pixels beyond add next to
# nothing to a faint source's score; the wing accounts for their counts.
STAMP_LEVEL = 1e-3
# Radius in pixels out to which a wing is followed.
WING_RADIUS = 4096
# Samples per PSF width that keep the spline within a few parts in a thousand of the peak.
SAMPLES_PER_WIDTH = 1.8
MAX_OVERSAMPLE = 6
MAX_CORNER = 16


class RadialPSF(PSF):
    """A PSF that is integrated over each pixel, and is not renormalised to its stamp.

    It is round unless a subclass overrides `at`; `density` is then the mean around a ring.
    """

    @abstractmethod
    def density(self, radius: FloatArray) -> FloatArray:
        """Share of the counts per unit pixel area at ``radius`` pixels. Its plane integral is 1."""

    def at(self, down: FloatArray, across: FloatArray) -> FloatArray:
        """The density at these offsets in pixels."""
        return self.density(np.hypot(down, across))

    def brightest(self) -> FloatArray:
        """The brightest pixel at each whole radius, out to the end of the wing."""
        radius = self.radius()
        wing = self.density(np.arange(radius + 1.0, len(self.wing())))
        return np.concatenate([self.stamp()[radius, radius:], np.minimum.accumulate(wing)])

    def radius(self) -> int:
        """Half the side of the stamp."""
        profile = self.density(np.arange(MAX_RADIUS + 2.0))
        return max(2, int(np.flatnonzero(profile >= STAMP_LEVEL * profile.max())[-1]) + 1)

    def pixels(self, offsets: FloatArray) -> FloatArray:
        """Share of the counts in the pixels centred on the grid ``offsets`` × ``offsets``."""
        values = self._integrated(offsets, 2)
        sharpness = float(np.sqrt(2 * np.pi * self.density(np.array([0.0, 0.05, 0.5])).max()))
        near = np.abs(offsets) <= 4
        values[np.ix_(near, near)] = self._integrated(offsets[near], int(np.clip(8 * sharpness, 4, 48)))
        return values

    def _integrated(self, offsets: FloatArray, order: int) -> FloatArray:
        nodes, weights = _quadrature(order)
        along = (offsets[:, None] + nodes / 2).ravel()
        values = self.at(along[:, None], along).reshape(len(offsets), order, -1, order)
        return np.einsum("iajb,a,b->ij", values, weights / 2, weights / 2)

    def wing(self) -> FloatArray:
        """The profile beyond the core, held level inside it."""
        return self.density(np.maximum(np.arange(WING_RADIUS + 1.0), self.core_radius()))

    def core_radius(self) -> int:
        """Where the wing starts: just past the corners of a small stamp, so that a fit sees it as level."""
        return self.radius() + min(self.radius() // 2 + 2, MAX_CORNER)

    def stamp(self) -> FloatArray:
        return _stamp(self)

    def template(self) -> Template:
        return _template(self)


@cache
def _quadrature(order: int) -> tuple[FloatArray, FloatArray]:
    return np.polynomial.legendre.leggauss(order)


@lru_cache(maxsize=512)
def _stamp(psf: RadialPSF) -> FloatArray:
    radius = psf.radius()
    if radius > MAX_RADIUS:
        raise InputError(f"the PSF {psf} is over {MAX_RADIUS} pixels in radius; bin the image first")
    stamp = psf.pixels(np.arange(-radius, radius + 1.0))
    stamp.flags.writeable = False
    return stamp


@lru_cache(maxsize=512)
def _template(psf: RadialPSF) -> Template:
    stamp = psf.stamp()
    radius = psf.radius()
    width = float((2 * np.pi * stamp.max()) ** -0.5)
    oversample = int(min(np.ceil(SAMPLES_PER_WIDTH / width), MAX_OVERSAMPLE))
    wing = psf.wing()
    half = psf.core_radius() if len(wing) else radius
    offsets = np.arange(-half * oversample, half * oversample + 1) / oversample
    core = psf.pixels(offsets)
    envelope = np.maximum.accumulate(psf.brightest()[::-1])[::-1]
    if len(wing):
        core = np.where(np.hypot(offsets[:, None], offsets) < half, core - wing[0], 0.0)
    origin = float(half * oversample + spline.MARGIN)
    return Template(stamp, spline.coefficients(core), (origin, origin), oversample, wing, envelope, width)
