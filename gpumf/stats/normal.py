"""The Gaussian tail and its inverse. SciPy has them, but takes longer to import than a field to search."""

import math
from statistics import NormalDist

import numpy as np

from gpumf.arrays import FloatArray

# Beyond this deviate the asymptotic series is good to a part in a billion.
FAR = 12.0
_erfc = np.frompyfunc(math.erfc, 1, 1)


def deviate_of(tail: float) -> float:
    """The z that a unit Gaussian exceeds with probability ``tail``."""
    return -NormalDist().inv_cdf(tail)


def like_of(deviate: FloatArray) -> FloatArray:
    """−ln P(Z > deviate), finite however far out that is."""
    near, like = deviate < FAR, np.empty(deviate.shape)
    like[near] = -np.log(np.asarray(_erfc(deviate[near] / math.sqrt(2)), float) / 2)
    far = deviate[~near]
    if len(far):
        u = 1 / (far * far)
        series = 1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u)))
        like[~near] = far * far / 2 + np.log(far * math.sqrt(2 * math.pi) / series)
    return like


def significance(like: FloatArray) -> FloatArray:
    """The deviate with the tail exp(−like); zero where that would be negative."""
    like = np.maximum(np.asarray(like, float), math.log(2))
    flat = like.ravel()
    deviate = np.sqrt(np.maximum(2 * flat - np.log(4 * np.pi * flat), 0.25))
    for _ in range(4):
        # Newton's method, with a close bound for the slope of −ln P.
        slope = (3 * deviate + np.sqrt(deviate**2 + 8 + 2.19 * np.exp(-np.abs(deviate)))) / 4
        deviate = deviate - (like_of(deviate) - flat) / slope
    return np.where(flat <= math.log(2), 0, np.maximum(deviate, 0)).reshape(like.shape)
