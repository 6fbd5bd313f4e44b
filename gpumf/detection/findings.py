"""The result of a search: its sources at once, and its maps and forced photometry when asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.protocol import ArrayBackend, with_mapped_background
from gpumf.detection import local_maps, maps
from gpumf.detection.measurements import Photometry
from gpumf.detection.photometry import force
from gpumf.detection.report import measure
from gpumf.detection.roster import Roster, Search
from gpumf.layer import Layer


class Findings:
    """Maps are float32 [y, x], and NaN where no layer is usable."""

    def __init__(
        self,
        backend: ArrayBackend,
        layers: Sequence[Layer],
        search: Search,
        found: Roster,
        false_sources: float,
    ) -> None:
        self._backend, self._searched, self._found = backend, search, found
        # weight · exposure for each unit of response
        has_exposure = all(layer.exposure is not None for layer in layers)
        self._exposure_scale = layers[0].weight / search.scene.share[0] if has_exposure else None
        self.measurements = measure(search, found, layers, self._exposure_scale)
        areas = search.plan.tiling.sky_areas()
        self.pfa = search.plan.pfa
        self.false_sources = false_sources
        self.searched_pixels = search.plan.tiling.pixels
        self.threshold_flux = float(np.average(search.plan.sky_flux, weights=areas)) if len(areas) else np.nan

    @cached_property
    def _search(self) -> Search:
        """With the background as a map, which only the maps and the template banks need."""
        return replace(self._searched, scene=with_mapped_background(self._backend, self._searched.scene))

    def background_map(self) -> FloatArray:
        """Counts per pixel, summed over the layers."""
        return maps.summed(self._search.scene, self._search.scene.background)

    def exposure_map(self) -> FloatArray | None:
        """The sum of weight · exposure, which turns counts into a rate."""
        if self._exposure_scale is None:
            return None
        return maps.response(self._search.scene) * np.float32(self._exposure_scale)

    def score_map(self) -> FloatArray:
        return maps.score(self._backend, self._search.scene, self._search.plan)

    def significance_map(self) -> FloatArray:
        return local_maps.significance(self._backend, self._search.scene, self._search.plan)

    def sensitivity_map(self, probability: float) -> FloatArray:
        """Counts of a point source that is detected with ``probability``."""
        return local_maps.sensitivity(self._backend, self._search.scene, self._search.plan, probability)

    def photometry(self, x: FloatArray, y: FloatArray, confidence: float) -> Photometry:
        return force(
            self._searched,
            self._found,
            np.asarray(x, float),
            np.asarray(y, float),
            confidence,
            self._exposure_scale,
        )
