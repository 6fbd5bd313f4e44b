"""Correcting a background model on one grid of cells."""

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.corrections import (
    BINOMIAL,
    ENOUGH_PHOTONS,
    FULL,
    LEAST_COUNTS,
    MAX_GAIN,
    ONSET,
    REPEATS,
    SMOOTHED_AREA,
    is_measured,
    onset_among,
)
from gpumf.backends.scene import between_cells


def correct(
    seen: FloatArray, expected: FloatArray, coarser: FloatArray, psf_cells: float, margin: float
) -> tuple[FloatArray, bool]:
    gain = between_cells(coarser[None], 2, np.arange(len(seen))[:, None], np.arange(seen.shape[1]))[0]
    counts, structured = np.maximum(_smoothed(seen) * SMOOTHED_AREA, LEAST_COUNTS), False
    for _ in range(REPEATS):
        model = np.maximum(_smoothed(expected * gain) * SMOOTHED_AREA, LEAST_COUNTS)
        weight = _significance(counts, model, margin)
        significant = bool(weight.any())
        if is_measured(model.max(), psf_cells):
            enough = ENOUGH_PHOTONS * np.maximum(model * (psf_cells / SMOOTHED_AREA), 1)
            weight = np.maximum(weight, 1 / (1 + (enough / model) ** 2))
        gain = gain * np.clip((counts + 0.5) / (model + 0.5), 1 / MAX_GAIN, MAX_GAIN) ** weight
        structured |= significant
        if not significant:
            break
    return gain.astype(np.float32), structured


def _smoothed(image: FloatArray) -> FloatArray:
    from scipy import ndimage

    return ndimage.correlate(image.astype(float), np.outer(BINOMIAL, BINOMIAL), mode="constant")


def _significance(counts: FloatArray, model: FloatArray, margin: float) -> FloatArray:
    """From 0 where the ratio of counts to model could be noise, to 1 where it is surely off."""
    from scipy import ndimage

    deviance = counts * np.log(np.maximum(counts / model, 1e-6)) - (counts - model)
    onset = onset_among(int(np.sum(model > LEAST_COUNTS))) + margin
    weight = np.clip((np.sqrt(2 * np.maximum(deviance, 0)) - onset) / (FULL - ONSET), 0, 1)
    # A significant peak stands on flanks that are not significant alone.
    return _smoothed(ndimage.maximum_filter(weight, 5)) / _smoothed(np.ones_like(weight))
