"""From fitted sources to the quantities of a catalog."""

from collections.abc import Sequence

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.sources import BLUR, FLUX, X, Y
from gpumf.detection.cutouts import layer_fluxes, light_of_others
from gpumf.detection.edges import settle_at_edges
from gpumf.detection.flags import LEAST_COVERAGE, Flag
from gpumf.detection.measurements import Measurements
from gpumf.detection.merging import whole_sources
from gpumf.detection.roster import Roster, Search, is_extended, rows_of
from gpumf.detection.streaks import on_streaks
from gpumf.layer import Layer
from gpumf.stats.normal import significance


def measure(
    search: Search, found: Roster, layers: Sequence[Layer], exposure_scale: float | None
) -> Measurements:
    merged = whole_sources(found)
    rows = np.argsort(-merged["det_like"], kind="stable")
    rows = rows[merged["det_like"][rows] >= search.least_like]
    settle_at_edges(search, merged, rows)
    found = rows_of(merged, rows)
    sources, errors = found["source"], found["errors"]
    response = found["response"].sum(axis=1)
    counts, counts_err = sources[:, FLUX] * response, errors[:, FLUX] * response
    by_layer: tuple[FloatArray, FloatArray] = (counts[:, None], counts_err[:, None])
    if len(layers) > 1:
        flux, error, responses = layer_fluxes(search, merged, rows)
        by_layer = flux * responses, error * responses
    return Measurements(
        x=sources[:, X],
        y=sources[:, Y],
        x_err=np.where(errors[:, X] > 0, errors[:, X], np.nan),
        y_err=np.where(errors[:, Y] > 0, errors[:, Y], np.nan),
        counts=counts,
        counts_err=counts_err,
        rate=None if exposure_scale is None else sources[:, FLUX] / exposure_scale,
        rate_err=None if exposure_scale is None else errors[:, FLUX] / exposure_scale,
        background=found["background"].sum(axis=1),
        score=found["score"],
        det_like=found["det_like"],
        significance=significance(found["det_like"]),
        extent=np.where(found["extended"], np.sqrt(sources[:, BLUR]), found["extent"]),
        extent_like=found["extent_like"],
        flags=_flags(found, light_of_others(search, merged, rows), on_streaks(layers, found)),
        layer_counts=by_layer[0],
        layer_counts_err=by_layer[1],
    )


def _flags(found: Roster, others: FloatArray, on_streak: BoolArray) -> IntArray:
    conditions = {
        Flag.EDGE: found["coverage"].max(axis=1) < LEAST_COVERAGE,
        Flag.BLENDED: found["blended"],
        Flag.EXTENDED: is_extended(found),
        Flag.ON_GLOW: found["on_glow"],
        Flag.RING: found["ring"],
        Flag.FIT_FAILED: ~found["converged"],
        Flag.NEAR_BRIGHT: others > found["background"].sum(axis=1),
        Flag.STREAK: on_streak,
    }
    return np.array(list(conditions), np.int32) @ np.array(list(conditions.values()), np.int32)
