"""Light around a source that neither its PSF nor one Gaussian holds: a cluster's outskirts, a PSF's wings.

Left out of the model it would break up into a ring of rows. It is fitted as wider Gaussians about the same
centre, and counted with the source in the end.
"""

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.sources import BLUR, FLUX, FitJobs, X, Y
from gpumf.detection.neighbours import within
from gpumf.detection.roster import Roster, Search, is_extended, joined, positions, rows_of, sizes

# A halo is tried around a source that has a candidate within this many of its sizes, this much fainter.
HALO_RADIUS = 8.0
CONTRAST = 10.0
# The largest extent of a halo, in PSF widths.
MAX_HALO = 24
# A halo is this much wider than what it surrounds, and off centre by less than this share of its own size.
WIDER = 1.5
OFF_CENTRE = 0.35
# Something this much wider than a point at its centre is what the point stands on, not its profile.
PEDESTAL = 7.0
TOLERANCE = 0.1


def cores(found: Roster) -> IntArray:
    """For each source, the innermost one that it surrounds; itself if there is none."""
    core, size = np.arange(len(found)), sizes(found)
    wide = np.flatnonzero(found["extended"])
    if len(wide) == 0:
        return core
    y, x = positions(found)
    i, j, _ = within(y[wide], x[wide], OFF_CENTRE * size[wide], y, x, np.zeros(len(found)))
    i = wide[i]
    flux = found["source"][:, FLUX]
    separate = ~found["extended"][j] & (flux[i] > 2 * flux[j]) & (size[i] > PEDESTAL * size[j])
    inside = (size[i] > WIDER * size[j]) & ~separate
    for halo, inner in sorted(zip(i[inside], j[inside], strict=True), key=lambda p: (size[p[0]], flux[p[1]])):
        core[halo] = core[inner]
    return core


def add_halos(search: Search, found: Roster, candidates: Roster) -> Roster:
    """``found``, with a new halo wherever one explains the nearby ``candidates`` better than a point does."""
    if len(found) == 0:
        return found
    core, size = cores(found), sizes(found)
    outer, light = np.zeros(len(found)), np.bincount(core, found["source"][:, FLUX], len(found))
    np.maximum.at(outer, core, size)
    rival = _rivals(search, found, candidates, outer, light)
    hosts = np.flatnonzero(rival)
    if len(hosts) == 0:
        return found
    found["halo_tried"][hosts] = True
    rows = np.flatnonzero(rival[core])
    rows = rows[np.argsort(core[rows], kind="stable")]
    job_of = np.full(len(found), -1)
    job_of[rows] = np.searchsorted(hosts, core[rows])
    start = np.searchsorted(job_of[rows], np.arange(len(hosts) + 1))
    largest = np.minimum(4 * outer[hosts], MAX_HALO * found["width"][hosts])
    windows = search.windows(rows_of(found, hosts), 0.75 * largest)
    known = search.known(found, windows, job_of)
    sources, most = found["source"][rows], (found["extended"] * (1.5 * size) ** 2)[rows]
    without = search.stamps.fit(search.scene, known, FitJobs(sources, start, windows, most, TOLERANCE))
    halos = found["source"][hosts]
    halos[:, FLUX], halos[:, BLUR] = 0.15 * light[hosts], np.minimum(2.5 * outer[hosts], largest) ** 2
    order = np.concatenate([job_of[rows], np.arange(len(hosts))]).argsort(kind="stable")
    sources, most = np.concatenate([sources, halos])[order], np.concatenate([most, largest**2])[order]
    start = start + np.arange(len(start))
    fits = search.stamps.fit(search.scene, known, FitJobs(sources, start, windows, most, TOLERANCE))
    halos = fits.sources[start[1:] - 1]
    off_centre = np.hypot(halos[:, X] - found["source"][hosts, X], halos[:, Y] - found["source"][hosts, Y])
    good = (fits.likelihood - without.likelihood > rival[hosts]) & (
        off_centre < OFF_CENTRE * np.sqrt(halos[:, BLUR])
    )
    if not good.any():
        return found
    added = search.enrol(halos[good])
    added["extended"] = True
    search.record_fits(added, np.arange(len(added)), fits, start[1:][good] - 1, fits.converged[good])
    kept = np.flatnonzero(good[job_of[rows]])
    job = job_of[rows[kept]]
    search.record_fits(found, rows[kept], fits, kept + job, fits.converged[job])
    found["stale"][rows[kept]], found["halo_tried"][hosts[good]] = True, False
    return joined(found, added)


def _rivals(
    search: Search, found: Roster, candidates: Roster, outer: FloatArray, light: FloatArray
) -> FloatArray:
    """What a halo around each source must gain in ln L; zero where there is no cause to try one."""
    rival = np.zeros(len(found))
    open_to = (outer > 0) & ~found["halo_tried"] & (WIDER * outer < MAX_HALO * found["width"])
    rival[open_to & is_extended(found)] = search.least_like
    faint = joined(candidates, rows_of(found, found["fresh"] & ~found["extended"]))
    hosts = np.flatnonzero(open_to & (light > CONTRAST * faint["source"][:, FLUX].min(initial=np.inf)))
    i, j, _ = within(
        *positions(rows_of(found, hosts)), HALO_RADIUS * outer[hosts], *positions(faint), np.zeros(len(faint))
    )
    outshone = CONTRAST * faint["source"][j, FLUX] < light[hosts[i]]
    # One that is in the model has taken its share of the gain; one on a glow was scored without the glow.
    bars = np.where((j < len(candidates)) & ~faint["on_glow"][j], faint["det_like"][j], search.least_like)
    np.maximum.at(rival, hosts[i[outshone]], bars[outshone])
    return rival
