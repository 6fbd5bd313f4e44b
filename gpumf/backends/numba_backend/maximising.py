"""Poisson maximum likelihood by Fisher scoring. The steps are those of the NumPy backend."""

import math
from typing import NamedTuple

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.numba_backend.cholesky import factorise, solve
from gpumf.backends.numba_backend.jit import lean, part
from gpumf.backends.numba_backend.library import Library
from gpumf.backends.numba_backend.likelihood import Model, Patch, evaluate, model_of, precise_likelihood
from gpumf.backends.numba_backend.patches import Frame
from gpumf.backends.numba_backend.simd import peek, poke
from gpumf.backends.sources import BLUR, FLUX, LIKELIHOOD_NOISE, MAX_FIT_STEPS, Sources

# Above this ln L, its float32 sum is not good to 0.01.
BRIGHT = 5e3
LOW, HIGH, WIDTH_SQUARED = range(3)


class Maximum(NamedTuple):
    likelihood: float
    first_likelihood: float  # before any step
    converged: bool
    limits: FloatArray  # [LOW or HIGH, parameter]
    # From the last evaluation, which is one short step before the maximum:
    model: Model
    gradient: FloatArray
    fisher: FloatArray


@part
def maximise(
    library: Library, patch: Patch, sources: Sources, max_blur: FloatArray, tolerance: float
) -> Maximum:
    """Move ``sources`` uphill in place."""
    size, model = sources.size, model_of(library, patch, sources)
    vectors, matrices = np.empty((7, size)), np.empty((3, size, size))
    gradient, trial_gradient, step, free, limits = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4:]
    fisher, trial_fisher, lower = matrices[0], matrices[1], matrices[2]
    _set_limits(library, patch.frame, model, sources, max_blur, limits)
    trial = sources.copy()
    likelihood = evaluate(library, patch, model, sources, gradient, fisher)
    first = precise_likelihood(patch, model) if likelihood > BRIGHT else likelihood
    length, converged, current, gain = 1.0, False, True, 0.0
    for _ in range(MAX_FIT_STEPS):
        for i in range(size):
            free[i] = (
                peek(sources, i) < limits[HIGH, i] if gradient[i] > 0 else peek(sources, i) > limits[LOW, i]
            )
        factorise(fisher, free, lower)
        solve(lower, gradient, step)
        promise, gain = _dot(step, gradient), _take_step(sources, step, length, limits, gradient, trial)
        converged = length * promise / 2 < tolerance
        if converged:
            break
        outcome = evaluate(library, patch, model, trial, trial_gradient, trial_fisher)
        current = outcome > likelihood - LIKELIHOOD_NOISE * abs(likelihood)
        if current:
            length = length / 2 if _dot(step, trial_gradient) < -0.5 * promise else min(1.0, 1.5 * length)
            likelihood = outcome
            _copy(trial, sources)
            _copy(trial_gradient, gradient)
            _copy(trial_fisher, fisher)
        else:
            length /= 4
    if not current:
        evaluate(library, patch, model, sources, gradient, fisher)
    likelihood = precise_likelihood(patch, model) if likelihood > BRIGHT else likelihood
    if converged:  # so short a last step needs no checking
        _copy(trial, sources)
        likelihood += max(gain, 0.0)
    return Maximum(likelihood, first, converged, limits, model, gradient, fisher)


@lean
def _set_limits(
    library: Library, frame: Frame, model: Model, sources: Sources, max_blur: FloatArray, limits: FloatArray
) -> None:
    # Across a single row or column of pixels, a position cannot be fitted.
    x_rim, y_rim = 0.5 * (frame.columns > 1), 0.5 * (frame.rows > 1)
    right, bottom = frame.left + frame.columns - 1, frame.top + frame.rows - 1
    for n in range(len(sources)):
        width, most = math.inf, max_blur[n]
        for layer in range(model.psfs.shape[1]):
            width = min(width, library.layout[model.psfs[n, layer]].width)
        low = (0.0, frame.left - x_rim, frame.top - y_rim, 0.0 if most else sources[n, BLUR])
        high = (math.inf, right + x_rim, bottom + y_rim, most if most else sources[n, BLUR])
        for k in range(4):
            limits[LOW, 4 * n + k], limits[HIGH, 4 * n + k] = low[k], high[k]
            limits[WIDTH_SQUARED, 4 * n + k] = width * width


@lean
def _take_step(
    sources: Sources,
    step: FloatArray,
    length: float,
    limits: FloatArray,
    gradient: FloatArray,
    trial: Sources,
) -> float:
    """Fill in ``trial``, and return what it should gain."""
    gain = 0.0
    for i in range(len(step)):
        n, k = i >> 2, i & 3
        most = limits[WIDTH_SQUARED, i] + sources[n, BLUR]
        if k == FLUX:
            move = max(step[i], -0.9 * sources[n, FLUX])
        else:
            most = most if k == BLUR else math.sqrt(most)
            move = min(max(step[i], -most), most)
        trial[n, k] = min(max(sources[n, k] + length * move, limits[LOW, i]), limits[HIGH, i])
        gain += gradient[i] * (trial[n, k] - sources[n, k]) / 2
    return gain


@lean
def _dot(first: FloatArray, second: FloatArray) -> float:
    result = 0.0
    for i in range(len(first)):
        result += peek(first, i) * peek(second, i)
    return result


@lean
def _copy(source: FloatArray, target: FloatArray) -> None:
    for i in range(source.size):
        poke(target, i, peek(source, i))
