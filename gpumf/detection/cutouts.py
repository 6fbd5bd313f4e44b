"""What small images around fixed positions tell: each layer's own flux, and the light of neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpumf import progress
from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.extents import WINDOW_EXTENTS
from gpumf.backends.sources import BLUR, FLUX
from gpumf.backends.windows import boxes_around
from gpumf.detection.roster import Roster, Search, positions, rows_of
from gpumf.stats.posterior import FluxLikelihood

# Pixels cut out at a time.
BATCH_PIXELS = 2_000_000
# With less of its PSF than this on usable pixels, a position is not measured.
OBSERVED = 0.05
# A source of this many times the threshold flux gets its own flux in a layer, if that departs by this many σ.
BRIGHT = 3.0
DEPARTS = 2.0


@dataclass(frozen=True, eq=False)
class Cutouts:
    """Images [position, layer, pixel] around some ``rows`` of the targets."""

    rows: IntArray
    counts: FloatArray
    background: FloatArray
    response: FloatArray
    others: FloatArray
    template: FloatArray

    @property
    def base(self) -> FloatArray:
        return np.where(self.background > 0, self.background + self.others, 1)

    @property
    def psf(self) -> FloatArray:
        return self.template / np.where(self.response > 0, self.response, 1)

    def mean(self, image: FloatArray) -> FloatArray:
        """Weighted by the PSF over the usable pixels, for each position and layer."""
        return np.vecdot(self.psf, image) / np.maximum(self.psf.sum(axis=-1), 1e-30)


def cut_out(search: Search, targets: Roster, found: Roster, itself: IntArray) -> Iterator[Cutouts]:
    """Around each of ``targets``, with all of ``found`` but ``itself[target]`` as other sources."""
    extent = np.sqrt(targets["source"][:, BLUR])
    halves = (targets["radius"] + 4 * np.ceil(WINDOW_EXTENTS * extent / 4)).astype(int)
    done = 0
    for half in np.unique(halves):
        same = np.flatnonzero(halves == half)
        pixels = len(same) * len(search.scene.counts) * (2 * half + 1) ** 2
        for rows in np.array_split(same, min(pixels // BATCH_PIXELS + 1, len(same))):
            known = search.known(
                found, boxes_around(*positions(rows_of(targets, rows)), np.array(half), search.scene.shape)
            )
            known = known.only(known.index != np.repeat(itself[rows], known.lengths))
            sources = targets["source"][rows]
            sources[:, FLUX] = 1
            images = search.stamps.cutouts(search.scene, known, sources, int(half))
            yield Cutouts(rows, *images.reshape(*images.shape[:3], -1))
            done += len(rows)
            progress.advance("measuring", done, len(targets))


def flux_error(flux: FloatArray, base: FloatArray, template: FloatArray) -> FloatArray:
    information = np.sum(template**2 / (base + flux[:, None] * template), axis=1)
    return np.divide(1, np.sqrt(information), where=information > 0, out=np.full(len(flux), np.nan))


def layer_fluxes(search: Search, found: Roster, rows: IntArray) -> FloatArray:
    """Flux, its error and the response, as [row, layer], of each of ``rows`` in each layer alone.

    They are at its joint position, and NaN where the layer does not see it.
    """
    result = np.full((3, len(rows), len(search.scene.counts)), np.nan)
    for cut in cut_out(search, rows_of(found, rows), found, rows):
        seen, base, template = (
            each.reshape(-1, each.shape[-1]) for each in (cut.counts, cut.base, cut.template)
        )
        flux, response = FluxLikelihood.of(seen, base, template).best(), cut.mean(cut.response)
        values = np.reshape([flux, flux_error(flux, base, template), response.ravel()], (3, *response.shape))
        result[:, cut.rows] = np.where(cut.psf.sum(axis=-1) > OBSERVED, values, np.nan)
    return result


def share_among_layers(search: Search, found: Roster, rows: IntArray) -> None:
    """Record how far bright sources depart from the layers' weights, by their spectrum or by varying.

    As background for others they must have their own counts in each layer, or the rest would make rows.
    """
    if len(search.scene.counts) == 1:
        return
    rows = rows[found["source"][rows, FLUX] > BRIGHT * search.plan.flux_at(*positions(rows_of(found, rows)))]
    if len(rows):
        flux, error, _ = layer_fluxes(search, found, rows)
        joint = found["source"][rows, FLUX, None]
        departure = np.nan_to_num(flux - joint)
        believed = np.maximum(1 - (DEPARTS * np.nan_to_num(error)) ** 2 / np.maximum(departure**2, 1e-30), 0)
        found["gains"][rows] = 1 + believed * departure / joint


def light_of_others(search: Search, found: Roster, rows: IntArray) -> FloatArray:
    """Counts per pixel that the other sources put at the centre of each of ``rows``."""
    windows = boxes_around(*positions(rows_of(found, rows)), np.zeros(len(rows)), search.scene.shape)
    known = search.others(found, rows, windows)
    lit = known.lengths.nonzero()[0]
    light = np.zeros(len(rows))
    if len(lit):
        known = known.of_jobs(lit)
        _, background, _, others, _ = search.stamps.cutouts(
            search.scene, known, found["source"][rows[lit]], 1
        )
        light[lit] = np.sum(
            others.sum(axis=(2, 3)) / np.maximum((background > 0).sum(axis=(2, 3)), 1), axis=1
        )
    return light
