"""Whether a peak is a source, given the sources found so far.

Point sources count as background. The glow of an extended one is only a guess at its shape, so a peak
on it has two tests: it must pass the threshold without the glow, and stand out from the glow by more than
the glow's own noise is likely to anywhere on it.
"""

from dataclasses import dataclass

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.sources import BLUR, FLUX, MAX_CLIMB, Known
from gpumf.backends.windows import boxes_around
from gpumf.detection.roster import Roster, Search, positions, rows_of, sizes
from gpumf.stats.tails import det_like

# An extent of more PSF widths than this is a glow. A smaller one may be an error in the PSF.
GLOW_EXTENT = 2.0
# Noise alone would give a smooth glow this many false rows within this many of its sizes. The first test
# and the allowance for model error leave about 0.05.
FALSE_PER_GLOW = 0.3
GLOW_RADIUS = 2.5
# Peaks above a 3σ to 4σ threshold, for each unit of that rate and each square of the PSF's width.
TRIALS_PER_AREA = 0.35


@dataclass(frozen=True, eq=False)
class Judgement:
    pixels: IntArray  # rows (y, x) of the peaks
    flux: FloatArray
    score: FloatArray
    det_like: FloatArray
    passed: BoolArray
    on_glow: BoolArray  # would not have passed with the glow as background

    def record(self, found: Roster, rows: IntArray, which: IntArray) -> None:
        for name in ("score", "det_like", "on_glow"):
            found[name][rows] = getattr(self, name)[which]


def is_glow(found: Roster) -> BoolArray:
    return found["source"][:, BLUR] > (GLOW_EXTENT * found["width"]) ** 2


def judging_windows(search: Search, pixels: IntArray) -> IntArray:
    y, x = pixels.T
    radii = np.array([template.radius for template in search.scene.templates])
    return boxes_around(y, x, radii[search.scene.zone_at(y, x)].max(axis=0) + 2, search.scene.shape)


def judge(search: Search, found: Roster, known: Known, pixels: IntArray, exact: bool = True) -> Judgement:
    """Climb from ``pixels``, each with its ``known`` sources out of ``found`` as background.

    Unless ``exact``, the saddlepoint does for every tail.
    """
    y, x = pixels.T
    verdicts = search.stamps.judge(search.scene, known, y, x, search.plan.log_flux, MAX_CLIMB)
    like = det_like(verdicts, search.least_like if exact else np.inf)
    passed = like >= search.least_like
    result = Judgement(
        np.array([verdicts.y, verdicts.x]).T,
        verdicts.flux,
        verdicts.score,
        like,
        passed,
        np.zeros(len(y), bool),
    )
    glows = is_glow(found)
    if not glows.any():
        return result
    job = known.jobs[glows[known.index]]
    seen = rows_of(found, known.index[glows[known.index]])
    size = sizes(seen)
    distance = np.hypot(*(result.pixels[job].T - positions(seen)))
    # The trials are those on the glow that is brightest here, which is written last.
    log_light = np.log(seen["source"][:, FLUX] / (2 * np.pi * size**2)) - 0.5 * (distance / size) ** 2
    order = np.argsort(log_light)
    trials = np.full(len(y), np.inf)
    trials[job[order]] = (TRIALS_PER_AREA * np.pi * (GLOW_RADIUS * size / seen["width"]) ** 2)[order]
    again = ~passed & (like > np.log(trials / FALSE_PER_GLOW))
    rows = np.flatnonzero(again)
    if len(rows):
        rows = rows[_outshines(search, result, rows, np.bincount(job, np.exp(log_light), len(y))[rows])]
    if len(rows):
        y, x = result.pixels[rows].T
        points = known.only(~glows[known.index]).of_jobs(rows)
        alone = search.stamps.judge(search.scene, points, y, x, search.plan.log_flux, 0)
        like = det_like(alone, search.least_like)
        good = like >= search.least_like
        rows = rows[good]
        result.score[rows], result.det_like[rows] = alone.score[good], like[good]
        result.passed[rows] = result.on_glow[rows] = True
    return result


def _outshines(search: Search, peaks: Judgement, rows: IntArray, glow: FloatArray) -> BoolArray:
    """Whether each peak is brighter than the structure under it, whose shape is known only roughly.

    That is the ``glow``, in flux per pixel, and what of it an estimated background has taken in.
    """
    y, x = peaks.pixels[rows].T
    background, exposure = search.scene.maps_at(y, x)
    risen = background.sum(axis=0) - search.plan.tiling.median_background
    peak = peaks.flux[rows] / (2 * np.pi * search.width_at(y, x) ** 2)
    return (peak - glow) * (search.scene.share @ exposure) > np.maximum(risen, 0)
