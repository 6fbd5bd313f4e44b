"""Poisson maximum likelihood by Fisher scoring."""

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.numpy_backend.patches import Patch, cut, draw, model, seen_by, templates_at
from gpumf.backends.scene import Scene
from gpumf.backends.sources import (
    BLUR,
    FLUX,
    LIKELIHOOD_NOISE,
    MAX_FIT_STEPS,
    RIDGE,
    FitJobs,
    Fits,
    Known,
    Sources,
    X,
    Y,
)
from gpumf.backends.template import Template


class _Problem:
    """Some sources on one patch. Each keeps the PSFs of the position at which it started."""

    def __init__(self, scene: Scene, patch: Patch, others: Sources, sources: Sources) -> None:
        self.patch = patch
        self.usable = patch.background > 0
        self.counts = patch.counts[self.usable]
        self.base = (patch.background + model(scene, patch, others))[self.usable]
        self.templates: list[list[Template]] = [templates_at(scene, row[Y], row[X]) for row in sources]

    def psfs(self, sources: Sources) -> FloatArray:
        """Each source's PSF and its slopes, as [source, parameter, layer, y, x]."""
        images = [
            [draw(template, self.patch, row[X], row[Y], row[BLUR]) for template in templates]
            for row, templates in zip(sources, self.templates, strict=True)
        ]
        return np.swapaxes(images, 1, 2)

    def evaluate(self, sources: Sources) -> tuple[float, FloatArray, FloatArray]:
        """ln L, its gradient, and the Fisher matrix."""
        slopes = (self.psfs(sources) * self.patch.response)[:, :, self.usable]
        expected = self.base + sources[:, FLUX] @ slopes[:, FLUX]
        slopes[:, 1:] *= sources[:, FLUX, None, None]
        jacobian = slopes.reshape(sources.size, -1)
        likelihood = self.counts @ np.log(expected / self.base) - (expected - self.base).sum()
        return likelihood, jacobian @ (self.counts / expected - 1), jacobian / expected @ jacobian.T


def fit(scene: Scene, known: Known, jobs: FitJobs) -> Fits:
    fits = Fits.empty(jobs, len(scene.counts))
    for job, window in enumerate(jobs.windows):
        members = slice(jobs.start[job], jobs.start[job + 1])
        sources = fits.sources[members]
        problem = _Problem(scene, cut(scene, window), seen_by(known, job), sources)
        top, bottom, left, right = window
        # Across a single row or column of pixels, a position cannot be fitted.
        x_rim, y_rim = 0.5 * (right - left > 1), 0.5 * (bottom - top > 1)
        low = np.tile([0, left - x_rim, top - y_rim, 0], (len(sources), 1))
        high = np.tile([np.inf, right - 1 + x_rim, bottom - 1 + y_rim, 0], (len(sources), 1))
        held = jobs.max_blur[members] == 0
        low[:, BLUR] = np.where(held, sources[:, BLUR], 0)
        high[:, BLUR] = np.where(held, sources[:, BLUR], jobs.max_blur[members])
        fits.likelihood[job], gradient, fisher, best = _maximise(problem, sources, low, high, jobs.tolerance)
        fits.converged[job] = best is not None
        fits.errors[members] = np.sqrt(np.diag(_inverse(fisher, (low < high).ravel()))).reshape(-1, 4)
        if fits.converged[job] and len(sources) == 1 and high[0, BLUR] == 0:
            inverse = _inverse(fisher, np.append((low < high)[0, :BLUR], True))
            blur = max(inverse[BLUR] @ gradient, 0)
            fits.widening[members] = blur, blur and blur**2 / inverse[BLUR, BLUR] / 2
        _describe(problem, sources, fits, members)
        if best is not None:
            sources[:] = best
    return fits


def likelihood_of(scene: Scene, known: Known, window: IntArray, sources: Sources) -> float:
    """ln L of ``sources`` as they are, with the known sources of the first job."""
    return _Problem(scene, cut(scene, window), seen_by(known, 0), sources).evaluate(sources)[0]


def _maximise(
    problem: _Problem, sources: Sources, low: FloatArray, high: FloatArray, tolerance: float
) -> tuple[float, FloatArray, FloatArray, Sources | None]:
    """Move ``sources`` uphill in place, to one short step from the maximum, which is returned if found."""
    widths = np.array([min(template.width for template in layers) for layers in problem.templates])
    likelihood, gradient, fisher = problem.evaluate(sources)
    length = 1.0
    for _ in range(MAX_FIT_STEPS):
        pinned = np.where(gradient > 0, (sources >= high).ravel(), (sources <= low).ravel())
        step = _inverse(fisher, ~pinned) @ gradient
        # The model is near to linear only while a source moves by less than its size.
        size = widths**2 + sources[:, BLUR]
        most = np.column_stack([0.9 * sources[:, FLUX], np.sqrt(size), np.sqrt(size), size])
        move = np.maximum(step.reshape(-1, 4), -most)
        move[:, 1:] = np.minimum(move, most)[:, 1:]
        trial = np.clip(sources + length * move, low, high)
        if length * (step @ gradient) / 2 < tolerance:
            # So short a step needs no checking.
            gain = max(gradient @ (trial - sources).ravel() / 2, 0)
            return likelihood + gain, gradient, fisher, trial
        outcome = problem.evaluate(trial)
        if outcome[0] > likelihood - LIKELIHOOD_NOISE * abs(likelihood):
            # A step that ends on the far slope was too long, though it gained.
            overshot = outcome[1] @ step < -0.5 * (gradient @ step)
            length = length / 2 if overshot else min(1.0, 1.5 * length)
            sources[:] = trial
            likelihood, gradient, fisher = outcome
        else:
            length /= 4
    return likelihood, gradient, fisher, None


def _inverse(fisher: FloatArray, free: BoolArray) -> FloatArray:
    """Inverse of the Fisher matrix for the ``free`` parameters that the data bear on; zero elsewhere."""
    free = free & (np.diag(fisher) > 0)
    block = fisher[np.ix_(free, free)]
    scale = np.outer(np.diag(block), np.diag(block)) ** -0.5
    inverse = np.zeros_like(fisher)
    inverse[np.ix_(free, free)] = np.linalg.inv(block * scale + RIDGE * np.eye(len(block))) * scale
    return inverse


def _describe(problem: _Problem, sources: Sources, fits: Fits, members: slice) -> None:
    psfs = problem.psfs(sources)[:, FLUX]
    seen = (psfs * problem.usable).sum(axis=(2, 3))
    whole = [[template.stamp.sum() for template in layers] for layers in problem.templates]
    fits.coverage[members] = seen / whole
    seen = np.where(seen > 0, seen, 1)
    fits.response[members] = (psfs * problem.patch.response).sum(axis=(2, 3)) / seen
    fits.background[members] = (psfs * problem.patch.background).sum(axis=(2, 3)) / seen
