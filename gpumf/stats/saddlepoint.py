"""The saddlepoint approximation to the tail of the null, for batches of distributions.

It is good to a percent once a dozen photons make the score, and stays finite however far out the score is.
"""

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.stats.normal import deviate_of
from gpumf.stats.null import Null

MAX_NEWTON_STEPS = 60
# The formula is 0/0 at the mean. Nothing is decided that near to it.
LEAST_DEVIATE = 1e-2


def tilt_to(null: Null, total: float | FloatArray) -> FloatArray:
    """The tilt t at which the mean of T is ``total``: K′(t) = T. Never negative."""
    first = null.rates * null.weights
    second = first * null.weights
    mean = first.sum(axis=-1)
    target = np.log(np.maximum(total, mean))
    # ln K′ is convex, so Newton's method descends steadily from above. One tangent gets there, and the
    # largest weight alone gives a second bound, which keeps the exponentials finite.
    top = np.expand_dims(np.argmax(np.where(null.rates > 0, null.weights, 0), axis=-1), -1)
    weights = np.broadcast_to(null.weights, first.shape)
    heaviest, its_mean = (np.take_along_axis(values, top, -1)[..., 0] for values in (weights, first))
    tangent = (target - np.log(mean)) * mean / second.sum(axis=-1)
    tilt = np.minimum(tangent, (target - np.log(its_mean)) / heaviest)
    for _ in range(MAX_NEWTON_STEPS):
        growth = np.exp(np.expand_dims(tilt, -1) * null.weights)
        slope, curvature = np.vecdot(first, growth), np.vecdot(second, growth)
        step = (np.log(slope) - target) * slope / curvature
        tilt = np.maximum(tilt - step, 0)
        # The error after a step is about its square.
        if np.all(np.abs(step) <= 3e-3 * tilt + 1e-12):
            break
    return tilt


def saddle(null: Null, score: float | FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The tilt t at which K′(t) is the T of this positive ``score``, then t·T − K(t), and K″(t)."""
    total = null.mean + score
    tilt = tilt_to(null, total)
    excess = np.expm1(np.expand_dims(tilt, -1) * null.weights) * null.rates
    return tilt, tilt * total - excess.sum(axis=-1), np.vecdot(null.rates + excess, null.weights**2)


def deviate_at(tilt: FloatArray, deviance: FloatArray, variance: FloatArray) -> FloatArray:
    """The Gaussian deviate with the same tail as the score of this `saddle` (Barndorff-Nielsen's r*)."""
    return _corrected(np.sqrt(np.maximum(2 * deviance, 1e-300)), np.maximum(tilt * np.sqrt(variance), 1e-150))


def significance(null: Null, score: float | FloatArray) -> FloatArray:
    """The Gaussian deviate with the same tail as P(S > score)."""
    spread = np.sqrt(null.variance)
    deviate = deviate_at(*saddle(null, np.maximum(score, LEAST_DEVIATE * spread)))
    return deviate + np.minimum(score / spread - LEAST_DEVIATE, 0)


def _corrected(root: FloatArray, wald: FloatArray) -> FloatArray:
    # With under one photon the correction outgrows what it corrects; hold it back.
    return root + np.minimum(np.maximum(np.log(wald / root) / root, 0.0), root)


def quantile(null: Null, pfa: float) -> tuple[FloatArray, FloatArray]:
    """The score that is exceeded with probability ``pfa``, and the tilt that makes it the mean.

    Where that would be within a photon's rounding of the mean, the answer is only a rough one.
    """
    deviate = max(deviate_of(pfa), 0.1)
    mean, spread = null.mean, np.sqrt(null.variance)
    heaviest = np.max(np.where(null.rates > 0, null.weights, 0), axis=-1)
    tilt = np.minimum(deviate / spread, np.log1p(deviate * heaviest / spread) * 2 / heaviest)
    for _ in range(MAX_NEWTON_STEPS):
        excess = np.expm1(np.expand_dims(tilt, -1) * null.weights) * null.rates
        score = np.vecdot(excess, null.weights)
        root = np.sqrt(2 * (tilt * (mean + score) - excess.sum(axis=-1)))
        wald = tilt * np.sqrt(spread**2 + np.vecdot(excess, null.weights**2))
        reached = _corrected(root, wald)
        step = np.log(deviate / reached) * reached * root / wald**2
        if np.all(np.abs(step) < 1e-6):
            break
        tilt = tilt * np.exp(np.clip(step, -1, 0.5))
    return score, tilt
