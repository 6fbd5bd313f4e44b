"""Where the photons of point sources land. None of this is shared with the detector's model of a source."""

from collections.abc import Iterator

import numpy as np

from gpumf import progress
from gpumf.arrays import FloatArray, IntArray
from gpumf.psf.base import PSF
from gpumf.psf.models import GaussianPSF
from gpumf.psf.radial import RadialPSF
from gpumf.psf.stretched import StretchedPSF

CHUNK = 2**20
# The radii in pixels at which a round PSF's enclosed share is tabulated. A photon past the last is lost.
RADII = np.append(0, np.geomspace(1e-4, 1e5, 8000))

# Rows, columns, and the photons in each of those pixels; a pixel may come twice, or lie off the image.
Landings = tuple[IntArray, IntArray, IntArray]


def landings(
    rng: np.random.Generator, psf: PSF, x: FloatArray, y: FloatArray, counts: FloatArray
) -> Iterator[Landings]:
    """The photons of sources at ``x``, ``y`` that give ``counts`` on average."""
    if isinstance(psf, RadialPSF) and not isinstance(psf, GaussianPSF):
        return _from_profile(rng, psf, x, y, counts)
    return _from_stamps(rng, psf, x, y, counts)


def _from_profile(
    rng: np.random.Generator, psf: RadialPSF, x: FloatArray, y: FloatArray, counts: FloatArray
) -> Iterator[Landings]:
    """One photon at a time, which follows a wing across the whole image."""
    rings = np.pi * np.diff(RADII**2) * psf.density((RADII[1:] + RADII[:-1]) / 2)
    enclosed = np.append(0, np.cumsum(rings))
    ends = np.cumsum(rng.poisson(counts * enclosed[-1]))
    total = int(ends.max(initial=0))
    for start in range(0, total, CHUNK):
        source = np.searchsorted(ends, np.arange(start, min(start + CHUNK, total)), "right")
        radius = np.sqrt(np.interp(rng.uniform(0, enclosed[-1], len(source)), enclosed, RADII**2))
        angle = _angles(rng, psf, radius)
        rows, columns = np.rint([y[source] + radius * np.sin(angle), x[source] + radius * np.cos(angle)])
        yield rows.astype(int), columns.astype(int), np.ones(len(source), int)
        progress.advance("drawing photons", start + len(source), total)


def _angles(rng: np.random.Generator, psf: RadialPSF, radius: FloatArray) -> FloatArray:
    if not isinstance(psf, StretchedPSF):
        return rng.uniform(0, 2 * np.pi, len(radius))
    return psf.angle + rng.vonmises(0, psf.contrast(radius)) / 2 + np.pi * rng.integers(2, size=len(radius))


def _from_stamps(
    rng: np.random.Generator, psf: PSF, x: FloatArray, y: FloatArray, counts: FloatArray
) -> Iterator[Landings]:
    """One source at a time, on the PSF's pixels moved to its place."""
    for done, (*place, mean) in enumerate(zip(y, x, counts, strict=True), 1):
        pixel = np.rint(place).astype(int)
        stamp = _moved(psf, place - pixel)
        photons = rng.poisson(mean * stamp / stamp.sum())
        rows, columns = np.nonzero(photons)
        top, left = pixel - np.array(stamp.shape) // 2
        yield top + rows, left + columns, photons[rows, columns]
        progress.advance("drawing sources", done, len(counts))


def _moved(psf: PSF, shift: FloatArray) -> FloatArray:
    """The PSF with its centre ``shift`` = (y, x) off the middle pixel, to any scale."""
    if isinstance(psf, GaussianPSF):
        squares = (np.arange(-psf.radius() - 1, psf.radius() + 2) - shift[:, None]) ** 2
        # From the nearest pixel, so that a very narrow Gaussian does not underflow everywhere.
        return np.outer(*np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)) / psf.sigma**2))
    from scipy import ndimage

    return np.maximum(ndimage.shift(np.pad(psf.stamp(), 1), shift, mode="grid-constant"), 0)
