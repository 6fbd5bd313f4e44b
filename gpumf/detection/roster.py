"""The sources found so far, one record each, and how far each one's light reaches."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.extents import WINDOW_EXTENTS
from gpumf.backends.protocol import StampOps
from gpumf.backends.scene import Scene
from gpumf.backends.sources import BLUR, FLUX, Fits, Known, Sources, X, Y
from gpumf.backends.windows import boxes_around
from gpumf.detection.plan import Plan

Roster = np.ndarray

# A source is ignored where it adds less than this share to the background, and to the noise of a score.
NEGLIGIBLE = 0.02
# An extent of this many PSF widths widens a source by 17%. Less is as likely an error in the PSF.
PSF_ERROR_EXTENT = 0.6
# A closer pair, in PSF widths, cannot be told from a PSF that is not quite round. What widens a PSF off
# axis also stretches it, so that part of its width counts twice.
RESOLUTION = 1.4


@cache
def record(layers: int) -> np.dtype:
    return np.dtype(
        [
            ("source", float, 4),  # the model, extended only if "extended" is set
            ("errors", float, 4),
            ("pixel", np.int64, 2),  # (y, x) of the peak that it came from
            ("score", float),
            ("det_like", float),
            ("extent", float),  # the best fit, significant or not
            ("extent_like", float),
            ("widening", float, 2),  # as the last fit gave it
            ("width", float),  # of the sharpest layer's PSF
            ("resolution", float),  # the least distance to another source
            ("radius", float),  # of the window that holds it, if it is a point
            ("reach", float),  # beyond which its light is negligible
            ("gains", float, (layers,)),  # its flux in each layer, over the joint one
            ("response", float, (layers,)),
            ("background", float, (layers,)),
            ("coverage", float, (layers,)),
            ("extended", bool),
            ("on_glow", bool),
            ("halo_tried", bool),
            ("ring", bool),
            ("converged", bool),
            ("blended", bool),
            ("fresh", bool),  # added in this round
            ("refitted", bool),  # in this round
            ("stale", bool),  # its fit is out of date
        ],
        align=True,
    )


def joined(*parts: Roster) -> Roster:
    """One after another, in a new roster. As plain bytes NumPy does not go through them field by field."""
    raw = np.dtype((np.void, parts[0].itemsize))
    return np.concatenate([part.view(raw) for part in parts]).view(parts[0].dtype)


def rows_of(found: Roster, which: IntArray | BoolArray) -> Roster:
    """``found[which]``, some ten times as quickly."""
    return found.compress(which) if which.dtype == bool else found.take(which)


def marked(count: int, *rows: IntArray) -> BoolArray:
    """True for each of ``count`` rows that is among any of ``rows``."""
    mask = np.zeros(count, bool)
    for some in rows:
        mask[some] = True
    return mask


def sizes(found: Roster) -> FloatArray:
    """σ of each source as it appears."""
    return np.sqrt(found["width"] ** 2 + found["source"][:, BLUR])


def is_extended(found: Roster) -> BoolArray:
    return found["source"][:, BLUR] > (PSF_ERROR_EXTENT * found["width"]) ** 2


def models(found: Roster) -> Sources:
    """The sources as they are drawn, with their gains."""
    return np.concatenate([found["source"], found["gains"]], axis=1)


def positions(found: Roster) -> tuple[FloatArray, FloatArray]:
    return found["source"][:, Y], found["source"][:, X]


@dataclass(frozen=True, eq=False)
class Search:
    """What every step of one pass over a scene needs."""

    stamps: StampOps
    scene: Scene
    plan: Plan

    @property
    def least_like(self) -> float:
        return float(-np.log(self.plan.pfa))

    @cached_property
    def _shapes(self) -> FloatArray:
        return np.array([(template.width, template.fit_radius) for template in self.scene.templates]).T

    @cached_property
    def _sharpest(self) -> FloatArray:
        return self._shapes[0, self.scene.zones].min(axis=(1, 2))

    @property
    def nobody(self) -> Roster:
        return np.zeros(0, record(len(self.scene.counts)))

    def width_at(self, y: FloatArray, x: FloatArray) -> FloatArray:
        """Of the sharpest layer's PSF."""
        return self._shapes[0, self.scene.zone_at(y, x)].min(axis=0)

    def nearest_pixels(self, sources: Sources) -> IntArray:
        """Rows (y, x)."""
        return np.minimum((sources[:, [Y, X]] + 0.5).astype(np.int64), np.array(self.scene.shape) - 1)

    def enrol(self, sources: Sources) -> Roster:
        """Records for sources that have not been fitted yet."""
        found = np.zeros(len(sources), record(len(self.scene.counts)))
        found["source"], found["gains"] = sources, 1
        found["pixel"] = self.nearest_pixels(sources)
        widths, radii = self._shapes[:, self.scene.zone_at(sources[:, Y], sources[:, X])]
        width = found["width"] = widths.min(axis=0)
        aberration = np.sqrt(widths**2 - self._sharpest[:, None] ** 2).min(axis=0)
        found["radius"] = radii.max(axis=0)
        found["resolution"] = np.maximum(RESOLUTION * (width + aberration), 1)
        found["fresh"] = found["stale"] = True
        return found

    def record_fits(
        self, found: Roster, rows: IntArray, fits: Fits, members: IntArray, converged: BoolArray
    ) -> None:
        """Copy the ``members`` of ``fits`` into ``rows``."""
        taken = {
            name: getattr(fits, name).take(members, 0)
            for name in ("errors", "widening", "response", "background", "coverage")
        }
        sources = taken["source"] = fits.sources.take(members, 0)
        for name, values in taken.items():
            found[name][rows] = values
        found["converged"][rows], found["refitted"][rows] = converged, True
        found["reach"][rows] = self._reach(
            sources, found["width"][rows], taken["response"], taken["background"]
        )

    def assume(self, found: Roster) -> None:
        """Give sources that have not been fitted the background and exposure of their own pixel."""
        background, exposure = self.scene.maps_at(*found["pixel"].T)
        found["background"], found["response"] = background.T, exposure.T * self.scene.share
        found["reach"] = self._reach(found["source"], found["width"], found["response"], found["background"])

    def _reach(
        self, sources: Sources, width: FloatArray, response: FloatArray, background: FloatArray
    ) -> FloatArray:
        noise = np.sqrt(background / (4 * np.pi)) / width[:, None]
        light = np.maximum(sources[:, FLUX, None] * response, 1e-30)
        faintest = np.where(background > 0, NEGLIGIBLE * np.minimum(background, noise) / light, np.inf)
        return self.radius_at(sources, faintest)

    def radius_at(self, sources: Sources, level: FloatArray) -> FloatArray:
        """How far out each source's PSF is above ``level[source, layer or all]`` in some layer."""
        templates = self.scene.templates
        if len(templates) == 1:
            radius, width = templates[0].radius_at(level), templates[0].width
        else:
            zones = self.scene.zone_at(sources[:, Y], sources[:, X]).T
            level, radius = np.broadcast_to(level, zones.shape), np.zeros(zones.shape, int)
            for index in np.bincount(zones.ravel()).nonzero()[0]:
                here = zones == index
                radius[here] = templates[index].radius_at(level[here])
            width = self._shapes[0, zones].max(axis=1)
        # The allowance for model error is √2 wider than the source.
        return np.sqrt(radius.max(axis=1) ** 2 + 25 * sources[:, BLUR]) + 2 * width

    def windows(self, found: Roster, extent: FloatArray | None = None) -> IntArray:
        """The pixels on which to fit each source."""
        extent = np.sqrt(found["source"][:, BLUR]) if extent is None else extent
        return boxes_around(*positions(found), found["radius"] + WINDOW_EXTENTS * extent, self.scene.shape)

    def known(self, found: Roster, windows: IntArray, job_of: IntArray | None = None) -> Known:
        """The sources whose light reaches each window. Source n is left out of window ``job_of[n]``."""
        job_of = np.full(len(found), -1) if job_of is None else job_of
        return self.stamps.lighting(self.scene.shape, models(found), found["reach"], windows, job_of)

    def others(self, found: Roster, rows: IntArray, windows: IntArray) -> Known:
        """For the window of each of ``rows``, the other sources whose light reaches it."""
        job_of = np.full(len(found), -1)
        job_of[rows] = np.arange(len(rows))
        return self.known(found, windows, job_of)
