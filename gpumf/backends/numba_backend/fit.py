"""Fitting groups of sources, and what is reported of each."""

import math
from typing import NamedTuple

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.numba_backend.cholesky import factorise, solve, variance
from gpumf.backends.numba_backend.jit import lean, part, vector_kernel
from gpumf.backends.numba_backend.library import Library, library_of
from gpumf.backends.numba_backend.likelihood import OWN, Model, Patch, patch_of
from gpumf.backends.numba_backend.maximising import HIGH, LOW, Maximum, maximise
from gpumf.backends.numba_backend.packing import Images, floats_of, images_of, integers_of, known_arrays
from gpumf.backends.numba_backend.patches import frame_of
from gpumf.backends.numba_backend.simd import LANES, if_greater, load, poke, splat, total
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene
from gpumf.backends.sources import BLUR, FitJobs, Fits, Known, Sources

# Pixels of the windows that are worth waking a thread for.
GRAIN = 8000


class Answers(NamedTuple):
    """The arrays of `Fits`."""

    sources: Sources
    errors: FloatArray
    likelihood: FloatArray
    converged: BoolArray
    widening: FloatArray
    response: FloatArray
    background: FloatArray
    coverage: FloatArray


def fit(scene: Scene, known: Known, jobs: FitJobs) -> Fits:
    fits = Fits.empty(jobs, len(scene.counts))
    plan = integers_of(jobs.start), integers_of(jobs.windows), floats_of(jobs.max_blur)
    inputs = images_of(scene), library_of(scene), *known_arrays(known), *plan, float(jobs.tolerance)
    area = (jobs.windows[:, 1] - jobs.windows[:, 0]) @ (jobs.windows[:, 3] - jobs.windows[:, 2])
    grain = max(1, int(GRAIN * len(jobs.windows) / max(area * len(scene.counts), 1)))
    share_out(_fit, len(jobs.windows), *inputs, Answers(**vars(fits)), grain=grain, task="fitting")
    return fits


@vector_kernel
def _fit(
    first: int, last: int, images: Images, library: Library,
    known: Sources, known_start: IntArray, known_index: IntArray,
    start: IntArray, windows: IntArray, max_blur: FloatArray, tolerance: float, answers: Answers,
) -> None:  # fmt: skip
    for job in range(first, last):
        frame = frame_of(windows[job, 0], windows[job, 1], windows[job, 2], windows[job, 3])
        patch = patch_of(images, library, frame, known, known_index[known_start[job] : known_start[job + 1]])
        low, high = start[job], start[job + 1]
        sources = answers.sources[low:high]
        best = maximise(library, patch, sources, max_blur[low:high], tolerance)
        answers.likelihood[job], answers.converged[job] = best.likelihood, best.converged
        is_lone_point = best.converged and len(sources) == 1 and max_blur[low] == 0 and sources[0, BLUR] == 0
        _errors(best, is_lone_point, low, answers)
        _describe(library, patch, best.model, low, answers)


@part
def _errors(best: Maximum, is_lone_point: bool, first: int, answers: Answers) -> None:
    size = len(best.gradient)
    free, work, lower = np.empty(size), np.empty(size), np.empty((size, size))
    for i in range(size):
        free[i] = best.limits[LOW, i] < best.limits[HIGH, i]
    factorise(best.fisher, free, lower)
    for i in range(size):
        poke(answers.errors, 4 * first + i, math.sqrt(variance(lower, i, work)))
    if is_lone_point:
        free[BLUR] = True
        factorise(best.fisher, free, lower)
        solve(lower, best.gradient, work)
        blur = max(work[BLUR], 0.0)
        answers.widening[first, 0] = blur
        answers.widening[first, 1] = (blur / lower[BLUR, BLUR]) ** 2 / 2 if blur else 0.0


@lean
def _describe(library: Library, patch: Patch, model: Model, first: int, answers: Answers) -> None:
    zero = splat(0.0)
    for n in range(len(model.psfs)):
        for layer in range(model.psfs.shape[1]):
            seen = exposed = under = zero
            for at in range(model.spans[n, layer, 0], model.spans[n, layer, 1], LANES):
                p, b = load(model.planes, (OWN + 4 * n) * patch.size + at), load(patch.background, at)
                seen += if_greater(b, zero, p, zero)
                exposed += p * load(patch.response, at)
                under += p * b
            share = total(seen)
            if share > 0:
                answers.coverage[first + n, layer] = share / library.layout[model.psfs[n, layer]].stamp_sum
                answers.response[first + n, layer] = total(exposed) / share
                answers.background[first + n, layer] = total(under) / share
