"""A round PSF, drawn out along one axis."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.psf.radial import RadialPSF

# Where a profile falls more steeply than this power of the radius, the contrast grows no further. True
# ellipses would leave the short axis dark there, and a bright source's real light on it would make rows.
MAX_SLOPE = 3.0
# In a PSF of at least this width in pixels, the stretch hardly changes within one.
SMOOTH_WIDTH = 2.0


@dataclass(frozen=True)
class StretchedPSF(RadialPSF):
    """``mean`` with the counts of each ring moved around it, to give contours with this axis ``ratio``.

    So every circle holds what it held. Beyond the stamp the wing becomes round again.
    """

    mean: RadialPSF
    ratio: float
    angle: float  # of the long axis, in radians from +x toward +y

    def __str__(self) -> str:
        return f"{self.mean}, stretched by {self.ratio:.2f}"

    def density(self, radius: FloatArray) -> FloatArray:
        return self.mean.density(radius)

    def contrast(self, radius: FloatArray) -> FloatArray:
        """κ, where the brightness around a ring goes as exp(κ cos 2φ), with φ from the long axis."""
        radii, contrast, _ = self._rings
        return np.interp(radius, radii, contrast)

    def at(self, down: FloatArray, across: FloatArray) -> FloatArray:
        return self.mean.at(down, across) * self._gain(down, across)

    def pixels(self, offsets: FloatArray) -> FloatArray:
        if self.mean.template().width < SMOOTH_WIDTH:
            return super().pixels(offsets)
        return _round_pixels(self.mean, offsets.tobytes()) * self._gain(offsets[:, None], offsets)

    def _gain(self, down: FloatArray, across: FloatArray) -> FloatArray:
        squared = down**2 + across**2
        along = down * np.sin(self.angle) + across * np.cos(self.angle)
        return self._gain_on_ring(np.sqrt(squared), 2 * along**2 / np.maximum(squared, 1e-30) - 1)

    def _gain_on_ring(self, radius: FloatArray, cosine: FloatArray | float) -> FloatArray:
        """The brightness over the ring's mean, where cos 2φ is ``cosine``."""
        radii, _, log_mean = self._rings
        return np.exp(self.contrast(radius) * cosine - np.interp(radius, radii, log_mean))

    def brightest(self) -> FloatArray:
        highest = self.mean.brightest()
        return highest * self._gain_on_ring(np.arange(len(highest), dtype=float), 1)

    @cached_property
    def _rings(self) -> FloatArray:
        return _rings(self.mean, self.ratio)


@lru_cache(maxsize=4)
def _round_pixels(psf: RadialPSF, offsets: bytes) -> FloatArray:
    return psf.pixels(np.frombuffer(offsets))


@lru_cache(maxsize=128)
def _rings(psf: RadialPSF, ratio: float) -> FloatArray:
    """Radii, the contrast at each, and the log of the mean of exp(κ cos 2φ)."""
    radii = psf.core_radius() * np.linspace(0, 1, 400) ** 2
    along, across = (np.maximum(psf.density(radii * ratio**power), 1e-300) for power in (-0.5, 0.5))
    contrast = np.clip(np.log(along / across) / 2, 0, MAX_SLOPE / 2 * np.log(ratio))
    contrast *= np.interp(radii, [psf.radius(), psf.core_radius()], [1, 0])
    return np.array([radii, contrast, np.log(np.i0(contrast))])
