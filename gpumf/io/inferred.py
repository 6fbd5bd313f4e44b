"""An observation confined to where its photons show that the detector was."""

import numpy as np

from gpumf.arrays import BoolArray, IntArray
from gpumf.io.footprint import footprint
from gpumf.observation import Observation

# The share of an exposure map that must lie where there are no photons, for them to have been cut to a
# region. Chance, and the thin rim of a vignetted field, leave a few percent.
CUT_AWAY = 0.1


def with_footprint(
    observation: Observation, photons: IntArray, field_of_view: BoolArray | None = None
) -> Observation:
    """``observation`` less the pixels that ``photons``, on the same grid, show to be off the detector."""
    valid = observation.valid
    within = valid if valid is None or valid.ndim == 2 else np.asarray(valid.any(axis=0))
    if field_of_view is not None:
        within = field_of_view if within is None else within & field_of_view
    mask = footprint(_image(photons), within)
    if field_of_view is not None:
        mask = field_of_view if mask is None else mask & field_of_view
    combined = mask if valid is None or mask is None else valid & mask
    if mask is None or not np.any(combined):
        return observation
    note = (
        f"{observation._origin.name} has no exposure map, so the detector's footprint was inferred "
        f"from its photons: {np.count_nonzero(mask) / mask.size:.0%} of the pixels"
    )
    return observation._with(note, valid=combined)


def within_cut(observation: Observation, photons: IntArray) -> Observation:
    """``observation`` less a large part of its exposure map where it has no photons.

    Events are often cut to a circle or to some chips, while the map is of all the detector or all the sky.
    An estimated background would then be too low along the cut.
    """
    valid, exposure = observation.valid, np.asarray(observation.exposure)
    exposure = exposure if exposure.ndim == 2 else exposure[0]
    if valid is not None:
        exposure = exposure * (valid if valid.ndim == 2 else valid.any(axis=0))
    mask = footprint(_image(photons), exposure > 0)
    if mask is None:
        return observation
    kept = exposure.sum(where=mask, dtype=float) / exposure.sum(dtype=float)
    if not 0 < kept < 1 - CUT_AWAY:
        return observation
    note = (
        f"the photons of {observation._origin.name} cover only {100 * kept:.2g}% of its exposure, "
        "so only that part is searched"
    )
    return observation._with(note, valid=mask if valid is None else valid & mask)


def _image(photons: IntArray) -> IntArray:
    return photons if photons.ndim == 2 else photons.sum(axis=0, dtype=np.int32)
