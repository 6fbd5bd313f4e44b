"""From peaks to sources: the brightest first, each one becoming background for the rest."""

import numpy as np

from gpumf.arrays import BoolArray, IntArray
from gpumf.backends.sources import FLUX
from gpumf.backends.windows import boxes_around
from gpumf.detection.confirming import confirm
from gpumf.detection.extents import classify
from gpumf.detection.fitting import LINK, fit_stale
from gpumf.detection.halos import add_halos
from gpumf.detection.judging import GLOW_RADIUS, is_glow, judge, judging_windows
from gpumf.detection.neighbours import within
from gpumf.detection.roster import Roster, Search, joined, marked, positions, rows_of, sizes

# A crowded field needs about ten. Each round takes at least the best candidate of every clump.
MAX_ROUNDS = 60
# A candidate waits for a stronger one that gives it more than this share of its own peak.
INFLUENCE = 0.02
# An excess left by a fit becomes a candidate at this share of the threshold in −ln p.
RESIDUAL_SHARE = 0.4
# The same on a glow, where a source needs less, as a likelihood ratio.
GLOW_RESIDUAL = 2.5
# A peak is alone with no other within twice this many PSF widths, and faint below this −ln p. The
# background under it has risen if it is this many times that of the tiles around.
ALONE = 6.0
FAINT_LIKE = 300
RISEN = 1.3
# Candidates judged in one call, which bounds the memory of their null distributions.
BATCH = 20_000


def find_sources(search: Search, peaks: IntArray) -> Roster:
    """The sources at or hidden beside ``peaks``, fitted. Those that pass the threshold are the catalog."""
    return confirm(search, _grow(search, _passing(search, search.nobody, peaks)))


def rough_sources(search: Search, peaks: IntArray) -> Roster:
    """Sources good enough to take out of a background estimate.

    A faint peak with no other near it is taken as the paper measures it, with no fit.
    """
    candidates = _passing(search, search.nobody, peaks, exact=False)
    radius = ALONE * candidates["width"]
    i, _, distance = within(*positions(candidates), radius, *positions(candidates), radius)
    plain = candidates["det_like"] < FAINT_LIKE
    plain[i[distance > 0]] = False
    # A peak where the estimate has risen is on something wider than itself.
    plain &= candidates["background"].sum(axis=1) <= RISEN * search.plan.tiling.typical_background(
        *positions(candidates)
    )
    candidates["stale"] = ~plain
    return joined(_grow(search, rows_of(candidates, ~plain)), rows_of(candidates, plain))


def _grow(search: Search, candidates: Roster) -> Roster:
    found = search.nobody
    for _ in range(MAX_ROUNDS):
        before = len(found)
        found = add_halos(search, found, candidates)
        if len(candidates) == 0 and not found["stale"].any():
            break
        found["fresh"][:before] = False
        leads = _leaders(search, candidates) & ~_under(found[before:], candidates)
        found = joined(found, rows_of(candidates, leads))
        found, returned = classify(search, found, fit_stale(search, found), rows_of(candidates, ~leads))
        fit_stale(search, found)
        hidden = _residual_peaks(search, found, rows_of(found, found["refitted"]))
        # The points of a split have had no test of their extent: the next round gives them one.
        found["stale"], found["refitted"] = found["fresh"] & (found["det_like"] == 0), False
        candidates = _passing(search, found, np.concatenate([candidates["pixel"][~leads], returned, hidden]))
    return found


def _passing(search: Search, found: Roster, peaks: IntArray, exact: bool = True) -> Roster:
    """The distinct candidates that ``peaks`` lead to, which stand out from the sources found so far."""
    batches = [search.nobody]
    for start in range(0, len(peaks), BATCH):
        pixels = peaks[start : start + BATCH]
        verdict = judge(search, found, search.known(found, judging_windows(search, pixels)), pixels, exact)
        passed = np.flatnonzero(verdict.passed & (verdict.flux > 0))
        y, x = verdict.pixels.T
        passed = passed[np.unique((y * search.scene.shape[1] + x)[passed], return_index=True)[1]]
        if len(passed) == 0:
            continue
        batch = search.enrol(np.column_stack([verdict.flux, x, y, 0 * x])[passed])
        search.assume(batch)
        verdict.record(batch, np.arange(len(batch)), passed)
        batches.append(batch)
    candidates = joined(*batches)
    if len(found) == 0 or len(candidates) == 0:
        return candidates
    # A candidate that cannot be told from a source is that source's misfit.
    radius = candidates["resolution"]
    compact = rows_of(found, ~is_glow(found))
    taken = within(*positions(candidates), radius, *positions(compact), np.zeros(len(compact)))[0]
    return rows_of(candidates, ~marked(len(candidates), taken))


def _leaders(search: Search, candidates: Roster) -> BoolArray:
    """The candidates that no stronger one could explain."""
    if len(candidates) < 2:
        return np.ones(len(candidates), bool)
    sources, width = candidates["source"], candidates["width"]
    peak = sources[:, FLUX] / (2 * np.pi * width**2)
    furthest = search.radius_at(sources, INFLUENCE * peak.min() / sources[:, FLUX, None])
    strong, weak, distance = within(
        *positions(candidates), furthest + LINK * width, *positions(candidates), LINK * width
    )
    # Scores that differ only by rounding are ranked by position, the same on every backend.
    rank = np.argsort(np.lexsort((*candidates["pixel"].T, np.round(np.log(candidates["det_like"]), 3))))
    pairs = (rank[strong] > rank[weak]).nonzero()[0]
    strong, weak, distance = strong[pairs], weak[pairs], distance[pairs]
    reach = search.radius_at(sources[strong], (INFLUENCE * peak[weak] / sources[strong, FLUX])[:, None])
    leads = np.ones(len(candidates), bool)
    leads[weak[distance < np.maximum(reach, LINK * (width[strong] + width[weak])) + width[weak]]] = False
    return leads


def _under(halos: Roster, candidates: Roster) -> BoolArray:
    """The candidates that must be judged again because of new ``halos``."""
    if len(halos) == 0:
        return marked(len(candidates))
    under = within(*positions(candidates), candidates["radius"], *positions(halos), halos["reach"])[0]
    return marked(len(candidates), under)


def _residual_peaks(search: Search, found: Roster, near: Roster) -> IntArray:
    """The peaks of the excess that the model leaves around each of ``near``."""
    # Out to where its slope no longer hides another's peak.
    half = np.maximum(
        np.minimum(near["radius"], 4 * near["width"]) + GLOW_RADIUS * sizes(near), near["reach"] / 4
    )
    windows = boxes_around(*positions(near), half, search.scene.shape)
    levels = np.where(is_glow(near), GLOW_RESIDUAL, RESIDUAL_SHARE * search.least_like)
    return search.stamps.find_residuals(search.scene, search.known(found, windows), windows, levels)
