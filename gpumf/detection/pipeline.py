"""The whole search: background, threshold, scan, candidates, fits."""

from collections.abc import Sequence

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.protocol import ArrayBackend
from gpumf.backends.scene import Scene
from gpumf.backends.sources import FLUX
from gpumf.detection.background import SOURCE_SHARE
from gpumf.detection.candidates import find_sources, rough_sources
from gpumf.detection.estimation import Estimator, scene_by_ratio
from gpumf.detection.extents import classify
from gpumf.detection.false_rate import expected_false, pfa_for
from gpumf.detection.findings import Findings
from gpumf.detection.fitting import fit_stale
from gpumf.detection.plan import make_plan
from gpumf.detection.plausibility import warn_if_background_is_low
from gpumf.detection.roster import Roster, Search, joined, rows_of, sizes
from gpumf.detection.stacking import stack_layers
from gpumf.detection.tiling import Tiling, tile_scene
from gpumf.layer import Layer

# Sources are removed from the background estimate at this rate, 4.5σ. Fainter ones never move it locally,
# and removing more peaks of the noise would leave it too low.
FIRST_PFA = 3e-6
# The first estimate holds part of a bright or wide source, which is fitted again on each better one,
# up to this many times.
REFITS = 3
# The estimate follows nothing below about 5σ, so a change of fewer σ than this would not move it.
NOTICED = 3.0


def search(
    layers: Sequence[Layer],
    backend: ArrayBackend,
    *,
    pfa: float | None = None,
    false_sources: float | None = None,
    estimator: str = "adaptive",
) -> Findings:
    """Find the sources of ``layers`` jointly, at one of the two rates."""
    scene = stack_layers(layers)
    wanted = [n for n, layer in enumerate(layers) if layer.background is None]
    if wanted and estimator != "ratio":
        scene, tiling = _with_estimate(Estimator(backend, scene, wanted))
    else:
        scene = scene_by_ratio(scene, wanted) if wanted else scene
        tiling = tile_scene(backend, scene)
    pfa, expected = (pfa, expected_false(tiling, pfa)) if pfa else pfa_for(tiling, false_sources or 0)
    plan = make_plan(tiling, pfa)
    final, peaks = Search(backend.stamps, scene, plan), backend.find_peaks(scene, plan.scan)
    if not wanted:
        warn_if_background_is_low(backend, scene, len(peaks))
    return Findings(backend, layers, final, find_sources(final, peaks), expected)


def _with_estimate(estimator: Estimator) -> tuple[Scene, Tiling]:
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
    before, now = found["source"][:, FLUX].copy(), joined(found)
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
    return bool(
        found["extended"][rows].any()
        or np.any(_seen_outside(again, rows_of(found, rows), change[rows]) > NOTICED)
    )


def _seen_outside(search: Search, points: Roster, change: FloatArray) -> FloatArray:
    """The most σ that a ``change`` of flux comes to in an estimate, which masks the cores of ``points``."""
    flux, background = points["source"][:, FLUX], points["background"]
    light = np.maximum(flux[:, None] * points["response"], 1e-30)
    masked = search.radius_at(
        points["source"], np.where(background > 0, SOURCE_SHARE * background / light, np.inf)
    )
    return (
        change / np.maximum(flux, 1e-30) * SOURCE_SHARE * np.sqrt(np.pi * masked**2 * background.sum(axis=1))
    )
