"""The whole search: background, threshold, scan, candidates, fits."""

from collections.abc import Sequence

from gpumf.backends.protocol import ArrayBackend
from gpumf.detection.candidates import find_sources
from gpumf.detection.estimation import Estimator, scene_by_ratio
from gpumf.detection.false_rate import expected_false, pfa_for
from gpumf.detection.findings import Findings
from gpumf.detection.passes import with_estimate
from gpumf.detection.plan import make_plan
from gpumf.detection.plausibility import warn_if_background_is_low
from gpumf.detection.roster import Search
from gpumf.detection.stacking import stack_layers
from gpumf.detection.tiling import tile_scene
from gpumf.layer import Layer


def search(
    layers: Sequence[Layer],
    backend: ArrayBackend,
    *,
    pfa: float | None = None,
    false_sources: float | None = None,
    estimator: str = "adaptive",
) -> Findings:
    """Find the sources of ``layers`` jointly, at one of the two rates."""
    scene = stack_layers(layers)
    wanted = [n for n, layer in enumerate(layers) if layer.background is None]
    if wanted and estimator != "ratio":
        scene, tiling = with_estimate(Estimator(backend, scene, wanted))
    else:
        scene = scene_by_ratio(scene, wanted) if wanted else scene
        tiling = tile_scene(backend, scene)
    pfa, expected = (pfa, expected_false(tiling, pfa)) if pfa else pfa_for(tiling, false_sources or 0)
    plan = make_plan(tiling, pfa)
    final, peaks = Search(backend.stamps, scene, plan), backend.find_peaks(scene, plan.scan)
    if not wanted:
        warn_if_background_is_low(backend, scene, len(peaks))
    return Findings(backend, layers, final, find_sources(final, peaks), expected)
