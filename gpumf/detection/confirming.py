"""The last look at each source, with all the others in place."""

import numpy as np

from gpumf.arrays import BoolArray, IntArray
from gpumf.backends.sources import FLUX
from gpumf.detection.extents import classify
from gpumf.detection.fitting import fit_stale, links
from gpumf.detection.halos import cores
from gpumf.detection.judging import is_glow, judge, judging_windows
from gpumf.detection.roster import Roster, Search, marked, positions, rows_of, sizes

MAX_ROUNDS = 20
# A blended source whose flux is less than this many times its error, and whose error is this many times
# what its own counts would give, is one that its neighbours could do without.
NEEDED = 3.0
# A source within this share of another's reach is fitted again. Further out, its first fit had that light
# nearly right, or it is too little to matter.
WELL_LIT = 0.6


def confirm(search: Search, found: Roster) -> Roster:
    """Judge again every source that another's light reaches, and drop those that no longer pass.

    A glow or halo that fails has lost its peak to another source. It stays in the model, with no row.
    """
    windows = judging_windows(search, found["pixel"])
    known = search.others(found, np.arange(len(found)), windows)
    lit, other = known.jobs, rows_of(found, known.index)
    distance = np.hypot(*(found["pixel"][lit].T - positions(other))) - 3 * sizes(found)[lit]
    found["stale"][lit[distance < WELL_LIT * other["reach"]]] = True
    found["stale"] |= found["det_like"] == 0
    for _ in range(MAX_ROUNDS):
        rows = fit_stale(search, found)
        if len(rows):
            found = classify(search, found, rows, None)[0]
            fit_stale(search, found)
        if len(lit):
            rows, lit = marked(len(found), rows, lit).nonzero()[0], lit[:0]
        if len(rows) == 0:
            break
        _judge_again(search, found, rows)
        found["det_like"][rows[_redundant(rows_of(found, rows))]] = 0
        spared = is_glow(found) | (cores(found) != np.arange(len(found)))
        failed = (found["det_like"] < search.least_like) & ~spared
        if not failed.any():
            break
        # Two rows that share one source may both fail. Only the weaker goes; the other then gets its light.
        i, j = links(found)
        both = failed[i] & failed[j]
        flux = found["source"][:, FLUX]
        found["stale"] = failed
        failed[np.where(flux[i] > flux[j], i, j)[both]] = False
        found["stale"][np.concatenate([i[failed[j]], j[failed[i]]])] = True
        found = rows_of(found, ~failed)
    return found


def _judge_again(search: Search, found: Roster, rows: IntArray) -> None:
    """From where each was fitted; an extended source also from its first peak, if that does better."""
    wide = rows[found["extended"][rows]]
    pixels = np.concatenate([search.nearest_pixels(found["source"][rows]), found["pixel"][wide]])
    windows = judging_windows(search, pixels[: len(rows)])
    windows[found["extended"][rows]] = search.windows(rows_of(found, wide))
    known = search.others(found, rows, windows)
    jobs = np.concatenate([np.arange(len(rows)), np.flatnonzero(found["extended"][rows])])
    verdict = judge(search, found, known.of_jobs(jobs), pixels)
    verdict.record(found, rows, np.arange(len(rows)))
    better = np.flatnonzero(verdict.det_like[len(rows) :] > found["det_like"][wide])
    verdict.record(found, wide[better], len(rows) + better)


def _redundant(found: Roster) -> BoolArray:
    response = found["response"].sum(axis=1)
    counts, error = found["source"][:, FLUX] * response, found["errors"][:, FLUX] * response
    alone = np.sqrt(counts + 4 * np.pi * sizes(found) ** 2 * found["background"].sum(axis=1))
    return found["blended"] & ~found["extended"] & (counts < NEEDED * error) & (error > NEEDED * alone)
