"""One row for each source, however many Gaussians its model took."""

import numpy as np

from gpumf.arrays import IntArray
from gpumf.backends.sources import BLUR, FLUX, X, Y
from gpumf.detection.fitting import links
from gpumf.detection.halos import cores
from gpumf.detection.neighbours import groups, within
from gpumf.detection.rings import rings
from gpumf.detection.roster import Roster, is_extended, joined, marked, positions, rows_of, sizes

# Two sources make one hump within this many times the sum of their sizes; a core reaches this many sizes.
HUMP = 1.25
CORE = 1.5


def whole_sources(found: Roster) -> Roster:
    """The sources with their halos, and joined where they make a single hump or a ring."""
    labels = _labels(found)
    hollow = rings(found)
    if hollow:
        found = found.copy()
    for rows in hollow:
        labels[np.isin(labels, labels[rows])] = labels[rows[0]]
        found["ring"][rows] = True
    parts = np.bincount(labels, minlength=len(found))
    several = np.flatnonzero(parts > 1)
    if len(several) == 0:
        return found
    merged = joined(rows_of(found, parts[labels] == 1), *(_sum(rows_of(found, labels == n)) for n in several))
    merged["blended"] = marked(len(merged), *links(merged))
    return merged


def _labels(found: Roster) -> IntArray:
    core, wide = cores(found), np.flatnonzero(is_extended(found))
    halos = np.flatnonzero(core != np.arange(len(found)))
    size = sizes(found)
    brightness = found["source"][:, FLUX] / size**2
    i, j, distance = within(
        *positions(rows_of(found, wide)), HUMP * size[wide], *positions(found), HUMP * size
    )
    i = wide[i]
    # Two extended sources this close have no dip to speak of between them, unless one is far smaller.
    hump = is_extended(found)[j] & (distance < 3 * np.minimum(size[i], size[j]))
    # A core that is not round, or not Gaussian, leaves misfits that are fainter than itself.
    under = brightness[i] * np.exp(-0.5 * (distance / size[i]) ** 2)
    misfit = (distance < CORE * size[i]) & (brightness[j] < under)
    one = (hump | misfit) & (i != j)
    return groups(len(found), np.append(core[halos], i[one]), np.append(halos, j[one]), len(found))


def _sum(parts: Roster) -> Roster:
    flux, size = parts["source"][:, FLUX], sizes(parts)
    brightness = flux / size**2
    whole = parts[[np.argmax(brightness)]]
    whole["det_like"], whole["score"] = parts[["det_like", "score"]][np.argmax(parts["det_like"])]
    whole["ring"] = parts["ring"].any()
    weights = flux if whole["ring"][0] else brightness
    centre = whole["source"][0, [X, Y]] = np.average(parts["source"][:, [X, Y]], axis=0, weights=weights)
    # Along each axis, a part off the centre adds half its squared distance to the variance.
    blur = parts["source"][:, BLUR] + np.sum((parts["source"][:, [X, Y]] - centre) ** 2, axis=1) / 2
    whole["source"][0, FLUX] = flux.sum()
    whole["source"][0, BLUR] = np.average(np.sqrt(blur), weights=flux) ** 2
    # The parts trade counts among themselves, so their sum is known better than any of them: as well as
    # its photons, and the background's under the widest part, allow.
    response, background = whole["response"].sum(), whole["background"].sum()
    noise = flux.sum() * response + 4 * np.pi * size.max() ** 2 * background
    whole["errors"][0, FLUX] = np.sqrt(noise) / response
    whole["extent_like"], whole["reach"] = parts["extent_like"].max(), parts["reach"].max()
    whole["extended"], whole["on_glow"] = True, False
    return whole
