"""Fitting each source as extended, on windows that grow with it."""

import numpy as np

from gpumf.backends.extents import (
    CRAMPED,
    FIRST_EXTENT,
    TOLERANCE,
    WINDOW_EXTENTS,
    WORTH_GROWING,
    ExtentJobs,
    Trials,
)
from gpumf.backends.numpy_backend.fit import fit, likelihood_of
from gpumf.backends.scene import Scene
from gpumf.backends.sources import BLUR, FitJobs, Known, X, Y
from gpumf.backends.windows import boxes_around, overlaps


def try_extents(scene: Scene, known: Known, jobs: ExtentJobs) -> Trials:
    trials = Trials.empty(jobs.sources)
    lit = boxes_around(known.sources[:, Y], known.sources[:, X], jobs.reach, scene.shape)
    for job, source in enumerate(jobs.sources[:, None]):
        trial, others = trials.sources[job, None], known.index[known.start[job] : known.start[job + 1]]
        least = FIRST_EXTENT * jobs.width[job]
        most = min(max(least, 2 * np.sqrt(trial[0, BLUR])), jobs.limit[job])
        while True:
            half = jobs.radius[job] + WINDOW_EXTENTS * (most - least)
            window = boxes_around(source[:, Y], source[:, X], half, scene.shape)
            seen = others[overlaps(window, lit[others])[1]]
            near, one = Known(known.sources, np.array([0, len(seen)]), seen), np.array([0, 1])
            free = fit(scene, near, FitJobs(trial, one, window, np.array([most**2]), TOLERANCE))
            if trial[0, BLUR]:
                as_point = FitJobs(source * [1, 1, 1, 0], one, window, np.zeros(1), TOLERANCE)
                point = fit(scene, near, as_point).likelihood[0]
            else:
                point = likelihood_of(scene, near, window[0], trial)
            gain = max(free.likelihood[0] - point, 0)
            trial[:] = free.sources * [1, 1, 1, gain > 0]
            trials.windows[job], trials.likelihood[job], trials.gain[job] = window, free.likelihood[0], gain
            if trial[0, BLUR] <= (CRAMPED * most) ** 2 or gain <= WORTH_GROWING or most >= jobs.limit[job]:
                break
            most = min(2 * most, jobs.limit[job])
    return trials
