"""Points that the fit has put beyond the edge of the usable pixels.

Only one flank of such a source is seen, and a brighter one further out would look much the same. The
likelihood is then nearly level, and its maximum may be far out and absurdly bright. But bright sources are
rare, so the row is moved to the most probable place between there and its peak.
"""

import numpy as np

from gpumf.arrays import IntArray
from gpumf.backends.sources import BLUR, FLUX, Known, X, Y
from gpumf.backends.windows import boxes_around
from gpumf.detection.roster import Roster, Search, is_extended, rows_of
from gpumf.stats.posterior import FluxLikelihood

# A source with less of its PSF than this on usable pixels has its centre beyond them. The rule comes in
# gradually from there to the second share, so that no row jumps.
BEYOND, WELL_BEYOND = 0.5, 0.3
# The number of sources above a flux is taken to fall as this power of it. A place that shows a share s of
# a source is then s to this power as likely to give the counts that are seen.
SLOPE = 1.0
PLACES = 17


def settle_at_edges(search: Search, found: Roster, rows: IntArray) -> None:
    """Move, in place, those of ``rows`` that need it."""
    for row in rows[(found["coverage"][rows].max(axis=1) < BEYOND) & ~is_extended(rows_of(found, rows))]:
        _settle(search, found, row)


def _settle(search: Search, found: Roster, row: int) -> None:
    fitted, (y, x) = found["source"][row], found["pixel"][row]
    peak = np.array([1, x, y, fitted[BLUR]], float)
    trials = np.linspace([1, *fitted[1:]], peak, PLACES)
    half = int(found["radius"][row])
    window = boxes_around(peak[Y, None], peak[X, None], np.array(half), search.scene.shape)
    near, each = search.others(found, np.array([row]), window), np.arange(PLACES + 1)
    counts, background, _, others, _ = search.stamps.cutouts(search.scene, near, peak[None], half).reshape(
        5, 1, -1
    )
    # Each trial is drawn as the one known source of the same pixels.
    drawn = search.stamps.cutouts(
        search.scene, Known(trials, each, each[:-1]), np.tile(peak, (PLACES, 1)), half
    )
    templates = drawn[3].reshape(PLACES, -1)
    base = np.where(background > 0, background + others, 1)
    likelihood = FluxLikelihood.of(*np.broadcast_arrays(counts, base, templates))
    flux = likelihood.best()
    slope = SLOPE * min((BEYOND - found["coverage"][row].max()) / (BEYOND - WELL_BEYOND), 1)
    best = np.argmax(likelihood.at(flux) + slope * np.log(np.maximum(likelihood.total, 1e-30)))
    if best and flux[best] > 0:
        found["errors"][row, FLUX] *= flux[best] / max(fitted[FLUX], flux[best])
        found["source"][row] = trials[best] * [flux[best], 1, 1, 1]
