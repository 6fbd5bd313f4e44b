"""Fitting each source as extended, on windows that grow with it."""

import math

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.extents import (
    CRAMPED,
    FIRST_EXTENT,
    TOLERANCE,
    WINDOW_EXTENTS,
    WORTH_GROWING,
    ExtentJobs,
    Trials,
)
from gpumf.backends.numba_backend.jit import vector_kernel
from gpumf.backends.numba_backend.library import Library, library_of
from gpumf.backends.numba_backend.lighting import box_around, meet
from gpumf.backends.numba_backend.likelihood import patch_of
from gpumf.backends.numba_backend.maximising import maximise
from gpumf.backends.numba_backend.packing import Images, floats_of, images_of, known_arrays
from gpumf.backends.numba_backend.patches import frame_of
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene
from gpumf.backends.sources import BLUR, Known, Sources, X, Y


def try_extents(scene: Scene, known: Known, jobs: ExtentJobs) -> Trials:
    trials = Trials.empty(jobs.sources)
    inputs = images_of(scene), library_of(scene), *known_arrays(known), *map(floats_of, vars(jobs).values())
    share_out(_try_extents, len(jobs.sources), *inputs, *vars(trials).values(), task="fitting")
    return trials


@vector_kernel
def _try_extents(
    first: int, last: int, images: Images, library: Library,
    known: Sources, start: IntArray, index: IntArray,
    sources: Sources, width: FloatArray, radius: FloatArray, limit: FloatArray, reach: FloatArray,
    trials: Sources, windows: IntArray, likelihood: FloatArray, gain: FloatArray,
) -> None:  # fmt: skip
    _, height, columns = images.counts.shape
    max_blur, point = np.empty(1), np.empty((1, 4))
    for job in range(first, last):
        trial, which = trials[job : job + 1], np.empty(start[job + 1] - start[job], np.int64)
        least = FIRST_EXTENT * width[job]
        most = min(max(least, 2 * math.sqrt(trial[0, BLUR])), limit[job])
        while True:
            half = radius[job] + WINDOW_EXTENTS * (most - least)
            window = box_around(sources[job, Y], sources[job, X], half, height, columns)
            count = 0
            for other in index[start[job] : start[job + 1]]:
                which[count] = other
                count += meet(
                    window, box_around(known[other, Y], known[other, X], reach[other], height, columns)
                )
            patch = patch_of(images, library, frame_of(*window), known, which[:count])
            was_point, max_blur[0] = trial[0, BLUR] == 0, most * most
            free = maximise(library, patch, trial, max_blur, TOLERANCE)
            as_point = free.first_likelihood
            if not was_point:
                for k in range(4):
                    point[0, k] = 0.0 if k == BLUR else sources[job, k]
                max_blur[0] = 0
                as_point = maximise(library, patch, point, max_blur, TOLERANCE).likelihood
            likelihood[job], gain[job] = free.likelihood, max(free.likelihood - as_point, 0.0)
            if gain[job] == 0:
                trial[0, BLUR] = 0
            if trial[0, BLUR] <= (CRAMPED * most) ** 2 or gain[job] <= WORTH_GROWING or most >= limit[job]:
                break
            most = min(2 * most, limit[job])
        for k in range(4):
            windows[job, k] = window[k]
