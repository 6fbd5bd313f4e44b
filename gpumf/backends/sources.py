"""Sources, and the questions and answers about them that pass between the detector and a backend."""

from dataclasses import dataclass

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray

# Sources are float64 rows of these four. Blur is the variance, in pixels², of the Gaussian that widens
# the PSF: unlike the extent, its square root, the model has a slope in it at zero.
# Sources that are only drawn, not fitted, may go on with a factor on the flux for each layer.
Sources = FloatArray
FLUX, X, Y, BLUR, GAINS = range(5)

# No real PSF is known to a percent. A candidate must stand out from each known source plus this share
# of the same source at √2 times its size, which covers a core or wings that are some 10% off.
MODEL_ERROR = 0.15
# Steps of the lattice that carries a candidate's null distribution.
NULL_STEPS = 128
# Its saddlepoint, in steps: the tilt t at which K′(t) is the candidate's T, then t·T − K(t), and K″(t).
TILT, DEVIANCE, VARIANCE = range(3)
# A climb takes at most this many steps. Likelihoods within this share are tied, and the first pixel wins,
# so that where a climb ends depends neither on rounding nor on where it began.
MAX_CLIMB = 12
CLIMB_TIE = 2e-5
# Rounds of the paper's flux iteration. It only has to start the fit.
FLUX_ROUNDS = 2
# The most peaks of a residual that one window gives.
MAX_RESIDUALS = 12
# A fit gives up after this many evaluations of its model.
MAX_FIT_STEPS = 60
# A step may lose this share of ln L to float32 rounding and still be taken.
LIKELIHOOD_NOISE = 1e-6
# Added to the scaled Fisher matrix, so that sources on top of each other get large errors, not none.
RIDGE = 1e-6
# Backgrounds are raised to this, so that float32 ratios stay finite.
LEAST_BACKGROUND = 1e-18


@dataclass(frozen=True, eq=False)
class Known:
    """Sources that count as background. Job j sees ``sources[index[start[j]:start[j + 1]]]``."""

    sources: Sources
    start: IntArray
    index: IntArray

    @property
    def lengths(self) -> IntArray:
        """How many sources each job sees."""
        return self.start[1:] - self.start[:-1]

    @property
    def jobs(self) -> IntArray:
        """The job of each entry of the index."""
        return np.arange(len(self.start) - 1).repeat(self.lengths)

    def only(self, kept: BoolArray) -> "Known":
        """The same jobs, seeing only the ``kept`` entries of the index."""
        return Known(self.sources, kept.nonzero()[0].searchsorted(self.start), self.index[kept])

    def of_jobs(self, jobs: IntArray) -> "Known":
        """What each of ``jobs`` sees, in their order."""
        lengths, start = self.lengths[jobs], np.zeros(len(jobs) + 1, np.int64)
        lengths.cumsum(out=start[1:])
        entries = np.arange(start[-1]) + (self.start[jobs] - start[:-1]).repeat(lengths)
        return Known(self.sources, start, self.index[entries])


@dataclass(frozen=True, eq=False)
class Verdicts:
    """Candidates at their peaks, each with the null distribution of its own pixels."""

    y: IntArray
    x: IntArray
    score: FloatArray  # the paper's S
    # Under the null, photons of weight k · step arrive at rates[k]. Each pixel's background is shared
    # between the two steps around its weight, which keeps the mean.
    rates: FloatArray  # [candidate, NULL_STEPS + 1]
    step: FloatArray
    saddle: FloatArray  # [candidate, 3]; zeros where the score is not positive
    flux: FloatArray  # the paper's iterative estimate

    @classmethod
    def empty(cls, y: IntArray, x: IntArray) -> "Verdicts":
        """Room for the answers, with the candidates where they start."""
        n = len(y)
        rates = np.zeros((n, NULL_STEPS + 1))
        y, x = np.array(y, np.int64), np.array(x, np.int64)
        return cls(y, x, np.zeros(n), rates, np.ones(n), np.zeros((n, 3)), np.zeros(n))


def lattice_null(weights: FloatArray, background: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The rates and step of `Verdicts`, from the weights and backgrounds as [candidate, pixel]."""
    step = weights.max(axis=1) / NULL_STEPS
    position = weights / step[:, None]
    lower = np.minimum(position.astype(int), NULL_STEPS - 1)
    upper_share = np.clip(position - lower, 0, 1)
    bins = (lower + (NULL_STEPS + 1) * np.arange(len(step))[:, None]).ravel()
    rates = np.bincount(bins, (background * (1 - upper_share)).ravel(), len(step) * (NULL_STEPS + 1))
    rates += np.bincount(bins + 1, (background * upper_share).ravel(), len(rates))
    return rates.reshape(len(step), -1), step


@dataclass(frozen=True, eq=False)
class FitJobs:
    """Job j fits ``sources[start[j]:start[j + 1]]`` together, on the pixels of ``windows[j]``."""

    sources: Sources
    start: IntArray
    windows: IntArray
    max_blur: FloatArray  # for each source; zero holds its blur where it is
    tolerance: float  # a step that promises less gain than this in ln L is the last


@dataclass(frozen=True, eq=False)
class Fits:
    """The best fit of each job."""

    sources: Sources
    errors: FloatArray  # like sources: 1σ, from the inverse of the job's Fisher matrix
    likelihood: FloatArray  # for each job, ln L less that of the background and the known sources alone
    converged: BoolArray  # for each job
    # For a point that was fitted alone: the blur that one more step would give it if that were free, and
    # the gain in ln L that the step promises. Both are infinite for any other source.
    widening: FloatArray
    # For each source and layer, averages over the usable pixels weighted by the PSF:
    response: FloatArray  # share · exposure
    background: FloatArray
    coverage: FloatArray  # and the share of the PSF within its stamp that is on usable pixels

    @classmethod
    def empty(cls, jobs: FitJobs, layers: int) -> "Fits":
        """Room for the answers to ``jobs``, with the sources at their starting values."""
        n, sources = len(jobs.windows), jobs.sources
        widening, per_layer = np.full((len(sources), 2), np.inf), np.zeros((3, len(sources), layers))
        return cls(
            sources.copy(), np.zeros(sources.shape), np.zeros(n), np.zeros(n, bool), widening, *per_layer
        )
