"""Trying several points in place of one extended source."""

import numpy as np

from gpumf.arrays import IntArray
from gpumf.backends.extents import Trials
from gpumf.backends.sources import BLUR, FLUX, FitJobs, Sources, X, Y
from gpumf.detection.neighbours import within
from gpumf.detection.roster import Roster, Search, positions, rows_of, sizes

# What each further point must gain over the extended model, for its two further parameters.
POINT_PENALTY = 2.0
# A likelihood ratio is below the −ln p of the same excess by about this much.
RATIO_OFFSET = 2.5
# A pair that looks wider than this, in PSF widths, has two peaks of its own and needs no guess.
HIDDEN_PAIR = 2.75
# Peaks are tried as points, up to this many, if they hold this share of the extended source's counts.
MAX_POINTS = 8
LEAST_SHARE = 0.6
TOLERANCE = 0.02


def try_points(
    search: Search, found: Roster, rows: IntArray, trials: Trials, waiting: Roster
) -> dict[int, Sources]:
    """The ``rows`` that several points fit better than their ``trials`` do, with those points."""
    guesses = _guesses(rows_of(found, rows), trials, waiting)
    if not guesses:
        return {}
    owner, counts = np.array([(n, len(points)) for n, points in guesses]).T
    windows, sources = trials.windows[owner], np.concatenate([points for _, points in guesses])
    top, bottom, left, right = np.repeat(windows, counts, axis=0).T
    sources[:, X], sources[:, Y] = (
        np.clip(sources[:, X], left, right - 1),
        np.clip(sources[:, Y], top, bottom - 1),
    )
    start = np.append(0, np.cumsum(counts))
    jobs = FitJobs(sources, start, windows, np.zeros(len(sources)), TOLERANCE)
    fits = search.stamps.fit(search.scene, search.others(found, rows, trials.windows).of_jobs(owner), jobs)
    over_extended = fits.likelihood - trials.likelihood[owner]
    merit = over_extended - POINT_PENALTY * (counts - 1)
    better = (merit > 0) & (over_extended + trials.gain[owner] > search.least_like - RATIO_OFFSET)
    best: dict[int, Sources] = {}
    for job in sorted(np.flatnonzero(better), key=lambda job: -round(merit[job])):
        points, row = fits.sources[start[job] : start[job + 1]], int(rows[owner[job]])
        apart = np.hypot(*(points[:, None, [X, Y]] - points[:, [X, Y]]).T)[np.triu_indices(len(points), 1)]
        if apart.min() > found["resolution"][row]:
            best.setdefault(row, points)
    return best


def _guesses(members: Roster, trials: Trials, waiting: Roster) -> list[tuple[int, Sources]]:
    """Starting points for each member: a pair at three angles, and the peaks that wait beside it."""
    peaks = np.where(members["extended"], 0, members["source"][:, FLUX])
    members["source"] = trials.sources
    near, candidate, _ = within(
        *positions(members), 3 * sizes(members), *positions(waiting), waiting["width"]
    )
    guesses = []
    for n, (source, width) in enumerate(zip(trials.sources, members["width"], strict=True)):
        for angle in np.pi * np.arange(3 if source[BLUR] < (HIDDEN_PAIR * width) ** 2 else 0) / 3:
            # Two equal points ±d apart have the variance of an extent of d/√2.
            offset = np.sqrt(2 * source[BLUR]) * np.array([0, np.cos(angle), np.sin(angle), 0])
            guesses.append((n, source * [0.5, 1, 1, 0] + np.outer([1, -1], offset)))
        beside = waiting["source"][candidate[near == n]]
        beside = beside[np.argsort(-beside[:, FLUX])[: MAX_POINTS - 1]]
        own = max(peaks[n], beside[:, FLUX].max(initial=0))
        if len(beside) and own + beside[:, FLUX].sum() > LEAST_SHARE * source[FLUX]:
            y, x = members["pixel"][n]
            guesses.append((n, np.vstack([[own, x, y, 0], beside])))
    return guesses
