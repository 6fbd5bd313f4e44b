"""Estimating the background and finding its sources in turn, until the two agree."""

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.scene import Scene
from gpumf.backends.sources import FLUX
from gpumf.detection.background import SOURCE_SHARE
from gpumf.detection.candidates import rough_sources
from gpumf.detection.estimation import Estimator
from gpumf.detection.extents import classify
from gpumf.detection.fitting import fit_stale
from gpumf.detection.plan import make_plan
from gpumf.detection.roster import Roster, Search, rows_of, sizes
from gpumf.detection.tiling import Tiling

# Sources are removed from the background estimate at this rate, 4.5σ. Fainter ones never move it locally,
# and removing more peaks of the noise would leave it too low.
FIRST_PFA = 3e-6
# The first estimate holds part of a bright or wide source, which is fitted again on each better one,
# up to this many times.
REFITS = 3
# The estimate follows nothing below about 5σ, so a change of fewer σ than this would not move it.
NOTICED = 3.0


def with_estimate(estimator: Estimator) -> tuple[Scene, Tiling]:
    """Estimate, detect, and estimate again without what was found (Ofek & Zackay 2018, background)."""
    backend, scene = estimator.backend, estimator.scene_without(None)
    tiling = estimator.tiling()
    plan = make_plan(tiling, FIRST_PFA)
    found = rough_sources(Search(backend.stamps, scene, plan), backend.find_peaks(scene, plan.scan))
    for refit in range(REFITS + 1 if len(found) else 0):
        scene = estimator.scene_without(found)
        if refit == REFITS or not _refit_changes(Search(backend.stamps, scene, plan), found):
            break
    return scene, estimator.tiling() if len(found) else tiling


def _refit_changes(again: Search, found: Roster) -> bool:
    """Fit again, in place, the sources whose background has moved; whether any changed enough to matter."""
    before, now = found["source"][:, FLUX].copy(), found.copy()
    again.assume(now)
    area, background = 4 * np.pi * sizes(found) ** 2, found["background"].sum(axis=1)
    noise = np.sqrt(before * found["response"].sum(axis=1) + area * background)
    moved = now["response"].any(axis=1) & (area * (background - now["background"].sum(axis=1)) > noise)
    found["stale"] = moved | found["extended"]
    fitted = fit_stale(again, found)
    if len(fitted):
        found[:] = classify(again, found, fitted, None)[0]
        fit_stale(again, found)
    change = np.abs(found["source"][:, FLUX] - before)
    rows = np.flatnonzero((change > 2 * found["errors"][:, FLUX]) & (change > 0.01 * before))
    changed = rows_of(found, rows)
    return bool(np.any(changed["extended"] | (_seen_outside(again, changed, change[rows]) > NOTICED)))


def _seen_outside(search: Search, points: Roster, change: FloatArray) -> FloatArray:
    """The most σ that a ``change`` of flux comes to in an estimate, which masks the cores of ``points``."""
    flux, background = np.maximum(points["source"][:, FLUX], 1e-30), points["background"]
    level = SOURCE_SHARE * background / np.maximum(flux[:, None] * points["response"], 1e-30)
    masked = search.radius_at(points["source"], np.where(background > 0, level, np.inf))
    return change / flux * SOURCE_SHARE * masked * np.sqrt(np.pi * background.sum(axis=1))
