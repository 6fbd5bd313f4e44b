"""Correcting a background model on one grid of cells, by the smoothed ratio of counts to model."""

import math

# The smoothing along each axis, with a σ of one cell. Nothing lies beyond the edges.
BINOMIAL = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
# A smoothed sum of counts, times this, has the variance of a Poisson count.
SMOOTHED_AREA = (256 / 70) ** 2
LEAST_COUNTS = 1e-12
# Noise of a correction from n photons moves S by √(m/n) of its own noise, where m lie under the PSF.
# With this many times max(m, 1), the false rate at 5σ changes by a few percent.
ENOUGH_PHOTONS = 600
# A correction comes in between these deviates, counted from the highest that noise gives once in a field.
ONSET, FULL = 0.3, 1.5
# Significant corrections are made twice, since one smooths a peak that it should follow.
REPEATS = 2
# The gain of one correction is bounded, so that one empty or hot cell cannot wreck its surroundings.
MAX_GAIN = 8.0


def onset_among(cells: int) -> float:
    return math.sqrt(2 * math.log(1 + cells) + 2) + ONSET


def is_measured(most: float, psf_cells: float) -> bool:
    """Whether a ratio might be followed without being significant, if the model's counts reach ``most``."""
    return min(most, SMOOTHED_AREA / psf_cells) > 0.2 * ENOUGH_PHOTONS
