"""A layer summed over the cells on which its background is estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpumf.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Cells:
    """One layer, summed over cells, in float32."""

    pixels: FloatArray
    counts: FloatArray
    exposure: FloatArray
    top_exposure: FloatArray
    psf_cells: float  # the PSF's noise-equivalent area, in cells

    @cached_property
    def flatness(self) -> FloatArray:
        """What turns the exposure into that of particles, which share its gaps but are not vignetted."""
        envelope = dilated(self.top_exposure)
        # Where no gap dents the cell, its own mean is the vignetting at its centre.
        mean = self.exposure / np.maximum(self.pixels, 1)
        envelope = np.where(mean > 0.85 * envelope, mean, envelope)
        highest = max(envelope.max(), np.float32(1e-30))
        # Beyond tenfold, low exposure is a dithered edge, where the particles fade too.
        return highest / np.maximum(envelope, np.float32(0.1) * highest)

    @cached_property
    def sample(self) -> IntArray:
        """The flat indices of some thousands of cells, spread over all that are exposed."""
        exposed = np.flatnonzero(self.exposure > 0)
        return exposed[:: len(exposed) // 5000 + 1].copy()

    @cached_property
    def most_flatness(self) -> float:
        return float(self.flatness.max())

    @cached_property
    def _runs(self) -> tuple[IntArray, IntArray]:
        """Where each run of cells in the same ring starts, and that ring."""
        rings = (np.log(self.flatness) * 16).astype(np.uint8).ravel()
        starts = np.append(0, np.flatnonzero(rings[1:] != rings[:-1]) + 1)
        return starts, rings[starts].astype(np.intp)

    def in_rings(self, values: FloatArray) -> FloatArray:
        """Summed by the cells' degree of vignetting, which alone tells sky from particles."""
        starts, rings = self._runs
        return np.bincount(rings, np.add.reduceat(values.ravel(), starts))


def halved(image: FloatArray) -> FloatArray:
    """Sums of 2 × 2 cells."""
    if len(image) % 2 or image.shape[1] % 2:
        whole = np.zeros((len(image) + len(image) % 2, image.shape[1] + image.shape[1] % 2), image.dtype)
        whole[: len(image), : image.shape[1]] = image
        image = whole
    run = (image[::2] + image[1::2]).ravel()
    return (run[::2] + run[1::2]).reshape(len(image) // 2, -1)


def dilated(image: FloatArray) -> FloatArray:
    """The largest value of each 3 × 3 cells, for an image that is not negative."""
    rows, columns = image.shape
    # NumPy is quickest on one flat run.
    padded = np.zeros((rows + 3, columns + 2), image.dtype)
    padded[1:-2, 1:-1] = image
    run = padded.ravel()
    for shift in (1, 1, columns + 2, columns + 2):
        run = np.maximum(run[:-shift], run[shift:])
    return run[: rows * (columns + 2)].reshape(rows, -1)[:, :columns]
