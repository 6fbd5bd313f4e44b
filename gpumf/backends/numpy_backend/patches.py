"""The pixels of a window, and sources drawn on them."""

from dataclasses import dataclass

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.scene import Scene
from gpumf.backends.sources import BLUR, FLUX, GAINS, LEAST_BACKGROUND, MODEL_ERROR, Known, Sources, X, Y
from gpumf.backends.template import Template

Window = tuple[int, int, int, int] | IntArray


@dataclass(frozen=True)
class Patch:
    """A window of every layer, as [layer, y, x]. Everything is zero on pixels that are not usable."""

    y: IntArray
    x: IntArray
    counts: FloatArray
    background: FloatArray
    response: FloatArray  # share · exposure


def cut(scene: Scene, window: Window) -> Patch:
    """The pixels of ``window``, which may reach beyond the image."""
    top, bottom, left, right = window
    height, width = scene.shape
    y, x = np.arange(max(top, 0), min(bottom, height)), np.arange(max(left, 0), min(right, width))
    beyond = ((0, 0), (max(-top, 0), max(bottom - height, 0)), (max(-left, 0), max(right - width, 0)))
    images = scene.counts[:, y[:, None], x], *scene.maps_at(y[:, None], x)
    counts, background, exposure = (np.pad(image.astype(float), beyond) for image in images)
    usable = (background > 0) & (exposure > 0)
    return Patch(
        np.arange(top, bottom),
        np.arange(left, right),
        counts * usable,
        np.maximum(background, LEAST_BACKGROUND) * usable,
        exposure * scene.share[:, None, None] * usable,
    )


def templates_at(scene: Scene, y: float, x: float) -> list[Template]:
    return [scene.templates[index] for index in scene.zone_at(np.array([y]), np.array([x]))[:, 0]]


def _basis(offsets: FloatArray, size: int, origin: float, oversample: int, blur: float) -> list[FloatArray]:
    """Matrices [pixel, coefficient] along one axis: the blurred spline, and its slopes in position and blur.

    The blur is the discrete Gaussian exp(−t)·Iₙ(t), whose slope in t is half its second difference.
    """
    from scipy.special import ive

    variance = blur * oversample**2
    reach = int(np.ceil(5 * np.sqrt(variance))) + 3
    knots = np.arange(-reach, size + reach)
    u = origin + oversample * offsets[:, None] - knots
    far, near = np.maximum(2 - np.abs(u), 0), np.maximum(1 - np.abs(u), 0)
    value = (far**3 - 4 * near**3) / 6
    slope = np.sign(u) * (far**2 - 4 * near**2) / 2 * oversample
    spread = ive(np.arange(len(knots) + 1), variance)
    apart = np.abs(knots[:, None] - np.arange(size))
    gaussian = spread[apart]
    widening = (spread[np.abs(apart - 1)] - 2 * gaussian + spread[apart + 1]) / 2 * oversample**2
    return [value @ gaussian, slope @ gaussian, value @ widening]


def draw(template: Template, patch: Patch, x: float, y: float, blur: float) -> FloatArray:
    """The PSF at (x, y), and its slopes in x, y and blur, as four images."""
    rows, columns = template.spline.shape
    ay, ay_slope, ay_blur = _basis(patch.y - y, rows, template.origin[0], template.oversample, blur)
    ax, ax_slope, ax_blur = _basis(patch.x - x, columns, template.origin[1], template.oversample, blur)
    core = template.spline
    value = ay @ core @ ax.T
    if len(template.wing):
        radius = np.hypot(patch.y[:, None] - y, patch.x - x)
        value += np.interp(radius, np.arange(len(template.wing)), template.wing, right=0)
    return np.array(
        [
            np.maximum(value, 0),
            ay @ core @ ax_slope.T,
            ay_slope @ core @ ax.T,
            ay_blur @ core @ ax.T + ay @ core @ ax_blur.T,
        ]
    )


def model(scene: Scene, patch: Patch, sources: Sources, error: float = 0.0) -> FloatArray:
    """Counts that ``sources`` put in the patch, plus a share ``error`` of each, blurred."""
    total = np.zeros_like(patch.counts)
    for source in sources:
        x, y, blur = source[X], source[Y], source[BLUR]
        for layer, template in enumerate(templates_at(scene, y, x)):
            flux = source[FLUX] * (source[GAINS + layer] if len(source) > GAINS else 1)
            total[layer] += flux * draw(template, patch, x, y, blur)[0]
            if error:
                total[layer] += error * flux * draw(template, patch, x, y, 2 * blur + template.width**2)[0]
    return total * patch.response


def seen_by(known: Known, job: int) -> Sources:
    return known.sources[known.index[known.start[job] : known.start[job + 1]]]


def null_counts(scene: Scene, patch: Patch, known: Known, job: int) -> FloatArray:
    """What a new source must stand out from: the background, the known sources, and their model error."""
    return patch.background + model(scene, patch, seen_by(known, job), MODEL_ERROR)
