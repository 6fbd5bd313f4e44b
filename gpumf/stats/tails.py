"""How unlikely each candidate's score is under the null of its own pixels."""

from dataclasses import replace

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.sources import NULL_STEPS, Verdicts, lattice_null
from gpumf.stats import normal, saddlepoint
from gpumf.stats.null import Null

# Where fewer full-weight photons than this make the score, the null is lumpy and the exact tail is used.
FEW_PHOTONS = 4.0
# The lumps are worth up to about 1 in −ln p. They decide nothing this far below or above a threshold.
EXACT_BELOW, EXACT_ABOVE = 2.0, 5.0
# The exact tail spans this many full-weight photons, with at least this tilt for each.
SPAN = 12
LEAST_TILT = 1.0
CHUNK = 512


def det_like(verdicts: Verdicts, threshold: float | None = None) -> FloatArray:
    """−ln P(S ≥ score) for each candidate.

    With a ``threshold`` in the same terms, results far from it are the saddlepoint's even in a lumpy null.
    """
    tilt, deviance, variance = verdicts.saddle.T
    like = normal.like_of(saddlepoint.deviate_at(tilt, deviance, variance)) * (variance > 0)
    lumpy = ((variance > 0) & (variance < FEW_PHOTONS * NULL_STEPS**2)).nonzero()[0]
    if len(lumpy) == 0 or threshold == np.inf:
        return like
    low, high = (0, 40) if threshold is None else (threshold - EXACT_BELOW, threshold + EXACT_ABOVE)
    total = verdicts.rates[lumpy] @ np.arange(NULL_STEPS + 1.0) + verdicts.score[lumpy] / verdicts.step[lumpy]
    # The saddlepoint is far rougher where one or two photons make the score.
    wanted = ((like[lumpy] > low) & (like[lumpy] < high)) | (total < 2.5 * NULL_STEPS)
    lumpy, total = lumpy[wanted], total[wanted]
    for start in range(0, len(lumpy), CHUNK):
        rows = lumpy[start : start + CHUNK]
        like[rows] = _exact_like(verdicts.rates[rows], tilt[rows], total[start : start + CHUNK])
    return like


def _exact_like(rates: FloatArray, tilt: FloatArray, total: FloatArray) -> FloatArray:
    """By Parseval's theorem, from the characteristic function at the tilted rates."""
    steps = rates.shape[1] - 1
    length = SPAN * steps
    # The lattice has split the candidate's own atom, all of which belongs in its tail. Rounding down takes
    # it in for one photon; for two or three, whose atoms are large, it takes one step more.
    index = (total - 1e-3).astype(int) - ((total > steps + 1) & (total < 3.3 * steps))
    # Any tilt is right, if it is steep enough to damp the sums that wrap round from below.
    tilt = np.maximum(tilt, LEAST_TILT / steps)[:, None]
    tilted = rates[:, 1:] * np.exp(tilt * np.arange(1, steps + 1))
    spectrum = np.fft.rfft(np.pad(tilted.astype(np.float32), ((0, 0), (1, 0))), length)
    frequency, turn = np.arange(length // 2 + 1), np.float32(2 * np.pi / length)
    phase = spectrum.imag + (index[:, None] % length * frequency % length).astype(np.float32) * turn
    size = np.exp(spectrum.real - spectrum.real[:, :1])
    # The untilted tail is a geometric series, whose transform is 1 / (1 − exp(−t + iω)).
    decay, angle = np.exp(-tilt).astype(np.float32), frequency.astype(np.float32) * turn
    real, imaginary = 1 - decay * np.cos(angle), -decay * np.sin(angle)
    terms = size * (np.cos(phase) * real + np.sin(phase) * imaginary) / (real**2 + imaginary**2)
    tail = (2 * terms.sum(axis=1, dtype=float) - terms[:, 0] - terms[:, -1]) / length
    untilt = (tilted - rates[:, 1:]).sum(axis=1) - tilt[:, 0] * index
    return np.maximum(-np.log(np.maximum(tail, 1e-30)) - untilt, 0)


def like_of_pixels(background: FloatArray, weights: FloatArray, score: FloatArray) -> FloatArray:
    """`det_like` from each candidate's backgrounds and weights, as [candidate, pixel]."""
    rates, step = lattice_null(weights, background)
    verdicts = replace(Verdicts.empty(*np.zeros((2, len(step)), int)), score=score, rates=rates, step=step)
    rows = np.flatnonzero(score > 0)
    null = Null(rates[rows, 1:], np.arange(1.0, NULL_STEPS + 1))
    verdicts.saddle[rows] = np.column_stack(saddlepoint.saddle(null, score[rows] / step[rows]))
    return det_like(verdicts)
