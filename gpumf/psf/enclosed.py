"""A PSF through the radii that enclose many shares of the counts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.psf.models import KingPSF
from gpumf.psf.radial import RadialPSF

# The fit has four parameters.
LEAST_RADII = 6


@dataclass(frozen=True)
class CoreAndWings(RadialPSF):
    """A Gaussian with ``share`` of the counts, on a King profile. A King alone has too sharp a core."""

    sigma: float
    share: float
    wings: KingPSF

    def __str__(self) -> str:
        return f"a Gaussian of {self.sigma:.3g} pixels on {self.wings}"

    def density(self, radius: FloatArray) -> FloatArray:
        core = np.exp(-0.5 * (radius / self.sigma) ** 2) / (2 * np.pi * self.sigma**2)
        return self.share * core + (1 - self.share) * self.wings.density(radius)


def psf_through(shares: FloatArray, radii: FloatArray, king: KingPSF) -> CoreAndWings:
    """The profile that best encloses ``shares`` within ``radii`` pixels, starting from the best ``king``."""
    return _fitted(tuple(shares.tolist()), tuple(radii.tolist()), king)


@lru_cache(maxsize=1024)
def _fitted(given_shares: tuple[float, ...], given_radii: tuple[float, ...], king: KingPSF) -> CoreAndWings:
    from scipy.optimize import least_squares

    shares, radii = np.array(given_shares), np.array(given_radii)

    def misfit(values: FloatArray) -> FloatArray:
        sigma, share, wider, slope = values
        outside = share * np.exp(-0.5 * (radii / sigma) ** 2)
        outside += (1 - share) * (1 + (radii / (wider * sigma)) ** 2) ** (1 - slope)
        return (outside - (1 - shares)) / np.sqrt(1 - shares)

    sigma = king.core / np.sqrt(2 * (king.slope - 1))
    # Nothing is known inside the smallest radius, so the wings may not be sharper than the core.
    bounds = [0.3 * sigma, 0, 1, 1.2], [3 * sigma, 1, 20, 10]
    sigma, share, wider, slope = least_squares(misfit, [sigma, 0.5, 3, 2.2], bounds=bounds, x_scale="jac").x
    return CoreAndWings(float(sigma), float(share), KingPSF(wider * sigma, slope))
