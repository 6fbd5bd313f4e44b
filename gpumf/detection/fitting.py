"""Fitting sources, together where they overlap."""

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.sources import FitJobs
from gpumf.detection.cutouts import share_among_layers
from gpumf.detection.neighbours import groups, within
from gpumf.detection.roster import Roster, Search, marked, positions, rows_of, sizes

# Sources are fitted together if closer than this many times the sum of their sizes. Further apart,
# their fluxes correlate by under a percent.
LINK = 2.25
# A longer chain is cut at its widest links, and each part sees the others as background.
MAX_GROUP = 10
# A fit's last step is under 0.06σ, and ends within about 0.02σ of the maximum.
TOLERANCE = 2e-3
# The largest extent, in PSF widths.
MAX_EXTENT = 12


def largest_extents(found: Roster) -> FloatArray:
    """A halo may already be past the limit, and keeps its size."""
    return np.maximum(MAX_EXTENT * found["width"], sizes(found))


def links(found: Roster) -> tuple[IntArray, IntArray]:
    """The pairs of sources that overlap, the closest for their size first."""
    radius = LINK * sizes(found)
    i, j, distance = within(*positions(found), radius, *positions(found), radius)
    pairs = (i < j).nonzero()[0]
    order = pairs[(distance / (radius[i] + radius[j]))[pairs].argsort()]
    return i[order], j[order]


def fit_stale(search: Search, found: Roster) -> IntArray:
    """Fit, in place, every group with a stale member. Returns the rows that were fitted."""
    if not found["stale"].any():
        return np.zeros(0, int)
    i, j = links(found)
    found["blended"] = marked(len(found), i, j)
    labels = groups(len(found), i, j, MAX_GROUP)
    wanted = marked(len(found), labels[found["stale"]])
    job_of = np.where(wanted, wanted.cumsum() - 1, -1)[labels]
    rows = job_of.argsort(kind="stable")[np.count_nonzero(job_of < 0) :]
    start = job_of[rows].searchsorted(np.arange(np.count_nonzero(wanted) + 1))
    members = rows_of(found, rows)
    own = search.windows(members)
    windows = np.maximum.reduceat(own, start[:-1])
    windows[:, ::2] = np.minimum.reduceat(own[:, ::2], start[:-1])
    # An extent may double in one fit; the window would not hold more.
    most = np.minimum(2 * sizes(members), largest_extents(members))
    jobs = FitJobs(members["source"], start, windows, members["extended"] * most**2, TOLERANCE)
    fits = search.stamps.fit(search.scene, search.known(found, windows, job_of), jobs)
    search.record_fits(found, rows, fits, np.arange(len(rows)), fits.converged[job_of[rows]])
    found["stale"] = False
    share_among_layers(search, found, rows)
    return rows
