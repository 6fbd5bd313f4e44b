"""From a list of layers to the scene that the backends take."""

from collections.abc import Sequence

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.scene import ZONE, Scene
from gpumf.backends.template import Template
from gpumf.layer import Layer
from gpumf.psf.base import PSF, FieldPSF


def stack_layers(layers: Sequence[Layer]) -> Scene:
    """The scene of ``layers``. A background that is yet to be estimated is 1.

    A single layer's arrays are used in place.
    """
    shape = layers[0].counts.shape
    templates, zones = _zones([layer.psf for layer in layers], shape)
    backgrounds = [1.0 if layer.background is None else layer.background for layer in layers]
    return Scene(
        counts=_stacked([layer.counts for layer in layers], np.int32),
        background=_stacked(backgrounds, np.float32),
        exposure=_stacked([_exposure(layer) for layer in layers], np.float32),
        share=_shares(layers),
        templates=templates,
        zones=zones,
    )


def _stacked(images: Sequence[float | FloatArray], dtype: type) -> FloatArray:
    planes: list[FloatArray] = [np.atleast_2d(np.asarray(image, dtype)) for image in images]
    return planes[0][None] if len(planes) == 1 else np.stack(np.broadcast_arrays(*planes))


def _exposure(layer: Layer) -> float | FloatArray:
    exposure = np.float32(1) if layer.exposure is None else layer.exposure
    return exposure if layer.valid is None else np.multiply(exposure, layer.valid, dtype=np.float32)  # type: ignore[return-value]


def _shares(layers: Sequence[Layer]) -> FloatArray:
    """The weights, scaled so that a unit of flux is about one count, whatever the exposure's unit."""
    weights = np.array([layer.weight for layer in layers], float)
    typical = np.array([1.0 if layer.exposure is None else _typical(layer.exposure) for layer in layers])
    if any(layer.exposure is None for layer in layers):
        # Seconds in one layer cannot be compared with no unit in another.
        return weights / typical / weights.sum()
    return weights / (weights @ typical)


def _typical(exposure: FloatArray) -> float:
    return float(exposure[::ZONE, ::ZONE].max() or exposure.max() or 1)


def _zones(psfs: Sequence[PSF | FieldPSF], shape: tuple[int, ...]) -> tuple[tuple[Template, ...], IntArray]:
    numbers: dict[PSF, int] = {}
    planes = []
    for psf in psfs:
        if isinstance(psf, FieldPSF):
            centres = (np.minimum(np.arange(0, n, ZONE) + (ZONE - 1) / 2, n - 1) for n in shape)
            y, x = np.meshgrid(*centres, indexing="ij")
            zones = psf.zones(x, y)
            renumbered = np.array([numbers.setdefault(one, len(numbers)) for one in zones.psfs])
            planes.append(renumbered[zones.index])
        else:
            planes.append(np.array([[numbers.setdefault(psf, len(numbers))]]))
    return tuple(psf.template() for psf in numbers), np.stack(np.broadcast_arrays(*planes)).astype(np.int32)
