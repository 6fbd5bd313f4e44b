"""Deciding whether a source is a point, is extended, or is several points."""

import numpy as np

from gpumf.arrays import IntArray
from gpumf.backends.extents import ExtentJobs, Trials
from gpumf.backends.sources import BLUR, X, Y
from gpumf.detection.fitting import LINK, largest_extents
from gpumf.detection.judging import GLOW_EXTENT
from gpumf.detection.neighbours import within
from gpumf.detection.roster import Roster, Search, joined, marked, positions, rows_of
from gpumf.detection.splitting import try_points

# A point source gains this much in ln L from an extent about once in 10,000 times.
EXTENDED_LIKE = 7.0
# The allowance for model error covers a smaller extent, in PSF widths, however significant it is.
LEAST_EXTENT = 0.25
# Where a point's own fit promises less gain than this from an extent, that one step is the whole trial.
ONE_STEP = 0.1


def classify(
    search: Search, found: Roster, rows: IntArray, waiting: Roster | None
) -> tuple[Roster, IntArray]:
    """Measure the extents of ``rows``, and give each the model that the data support.

    ``waiting`` are candidates that are not in the model yet; with None, no source is split.
    Returns the new roster, with changed sources stale, and pixels whose candidates must be judged again.
    """
    trials = _try_extents(search, found, rows)
    found["extent"][rows], found["extent_like"][rows] = np.sqrt(trials.sources[:, BLUR]), trials.gain
    wide = (trials.gain > EXTENDED_LIKE) & (found["extent"][rows] > LEAST_EXTENT * found["width"][rows])
    if waiting is None:
        # It is too late to search on a new glow, which would only take the row of the peak that it grew from.
        wide &= found["extended"][rows] | (found["extent"][rows] < GLOW_EXTENT * found["width"][rows])
    shrunk = rows[found["extended"][rows] & ~wide]
    found["extended"][shrunk], found["stale"][shrunk], found["source"][shrunk, BLUR] = False, True, 0
    wide = np.flatnonzero(wide)
    if len(wide) == 0:
        return found, np.zeros((0, 2), int)
    wide, crowded = _one_at_a_time(found, rows, wide, trials)
    points = {} if waiting is None else try_points(search, found, rows[wide], trials[wide], waiting)
    stays = np.array([n for n in wide if rows[n] not in points], int)
    found["stale"][rows[stays]] |= ~found["extended"][rows[stays]]
    found["source"][rows[stays]], found["extended"][rows[stays]] = trials.sources[stays], True
    gone = np.zeros(len(found), bool)
    gone[list(points)] = True
    if waiting is None:
        crowded = crowded[:0]
    gone[crowded] = True
    parts = [search.enrol(sources) for sources in points.values()]
    return joined(rows_of(found, ~gone), *parts), found["pixel"][crowded]


def _try_extents(search: Search, found: Roster, rows: IntArray) -> Trials:
    trials = Trials.empty(found["source"][rows])
    blur, gain = found["widening"][rows].T
    near = gain < ONE_STEP
    trials.sources[near, BLUR], trials.gain[near] = blur[near], gain[near]
    rows = rows[~near]
    if len(rows):
        members = rows_of(found, rows)
        limit = largest_extents(members)
        known = search.others(found, rows, search.windows(members, limit))
        jobs = ExtentJobs(members["source"], members["width"], members["radius"], limit, found["reach"])
        trials[~near] = search.stamps.try_extents(search.scene, known, jobs)
    return trials


def _one_at_a_time(
    found: Roster, rows: IntArray, wide: IntArray, trials: Trials
) -> tuple[IntArray, IntArray]:
    """The ``wide`` trials that no stronger one overlaps, and the fresh, weaker rows that these cover.

    Several peaks on one extended source each grow to fit all of it; only one may.
    """
    y, x = trials.sources[wide, Y], trials.sources[wide, X]
    size = np.sqrt(found["width"][rows[wide]] ** 2 + trials.sources[wide, BLUR])
    rank = np.argsort(np.lexsort((wide, np.round(np.log1p(found["det_like"][rows[wide]]), 3))))
    i, j, _ = within(y, x, size, y, x, size)
    keep = ~marked(len(wide), i[(rank[i] < rank[j]) & ~found["extended"][rows[wide[i]]]])
    i, j, _ = within(y[keep], x[keep], LINK * size[keep], *positions(found), np.zeros(len(found)))
    owners = rows[wide[keep]]
    weaker = (
        found["fresh"][j] & (found["det_like"][j] > 0) & (found["det_like"][j] < found["det_like"][owners[i]])
    )
    covered = j[
        ~marked(len(found), owners)[j]
        & ~found["extended"][owners[i]]
        & (weaker | (found["fresh"][j] & marked(len(found), rows[wide])[j]))
    ]
    return wide[keep], marked(len(found), covered).nonzero()[0]
