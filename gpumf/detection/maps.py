"""Full-size maps, made block by block and only when they are asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpumf import progress
from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.protocol import ArrayBackend
from gpumf.backends.scene import ZONE, Scene
from gpumf.backends.sources import LEAST_BACKGROUND
from gpumf.detection.plan import Plan
from gpumf.stats.filter import varying_sum

BLOCK = 512
# Error allowed in a weight of the score map's filter.
SCORE_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class Block:
    """Part of the scene with a margin, as [layer, y, x]; zero where not usable."""

    y: IntArray
    x: IntArray
    inner: tuple[slice, ...]  # without the margin
    excess: FloatArray
    background: FloatArray
    response: FloatArray


def cut_block(scene: Scene, rows: slice, columns: slice, margin: int) -> Block:
    wanted = rows, columns
    y, x = (
        np.arange(max(w.start - margin, 0), min(w.stop + margin, n))
        for w, n in zip(wanted, scene.shape, strict=True)
    )
    counts, background, exposure = (
        np.broadcast_to(image, scene.counts.shape)[:, y[0] : y[-1] + 1, x[0] : x[-1] + 1]
        for image in (scene.counts, scene.background, scene.exposure)
    )
    usable = (background > 0) & (exposure > 0)
    background = np.maximum(background, LEAST_BACKGROUND, dtype=float) * usable
    inner = tuple(
        slice(w.start - first, w.stop - first) for w, first in zip(wanted, (y[0], x[0]), strict=True)
    )
    return Block(
        y, x, inner, counts * usable - background, background, exposure * usable * scene.share[:, None, None]
    )


def _usable(scene: Scene, layer: int) -> BoolArray:
    return np.broadcast_to((scene.background[layer] > 0) & (scene.exposure[layer] > 0), scene.shape)


def summed(scene: Scene, images: FloatArray) -> FloatArray:
    """The sum of ``images`` over the layers that are usable at each pixel."""
    total, covered = np.zeros(scene.shape, np.float32), np.zeros(scene.shape, bool)
    for layer, image in enumerate(images):
        usable = _usable(scene, layer)
        np.add(total, image, out=total, where=usable)
        covered |= usable
    total[~covered] = np.nan
    return total


def response(scene: Scene) -> FloatArray:
    return summed(scene, scene.exposure * scene.share.astype(np.float32)[:, None, None])


def blank(scene: Scene) -> FloatArray:
    """Zero where any layer is usable, and NaN elsewhere."""
    return summed(scene, np.zeros((len(scene.counts), 1, 1), np.float32))


def pieces(
    scene: Scene, labels: IntArray, side: int, task: str
) -> Iterator[tuple[int, slice, slice, BoolArray]]:
    """Cover the image with (label, rows, columns, mask); ``labels`` has one for each square of ``side``.

    A negative label is skipped, and a single one stands for the whole image.
    """
    corners = list(product(*(range(0, n, BLOCK) for n in scene.shape)))
    for done, corner in enumerate(corners):
        y, x = (np.arange(start, min(start + BLOCK, n)) for start, n in zip(corner, scene.shape, strict=True))
        block = labels[
            np.ix_(*(np.minimum(each // side, n - 1) for each, n in zip((y, x), labels.shape, strict=True)))
        ]
        present = np.unique(block[::ZONE, ::ZONE])
        for label in present[present >= 0]:
            mask = block == label
            (top, bottom), (left, right) = (np.flatnonzero(mask.any(axis=axis))[[0, -1]] for axis in (1, 0))
            yield (
                label,
                slice(y[top], y[bottom] + 1),
                slice(x[left], x[right] + 1),
                mask[top : bottom + 1, left : right + 1],
            )
        progress.advance(task, done + 1, len(corners))


def score(backend: ArrayBackend, scene: Scene, plan: Plan) -> FloatArray:
    """S with each pixel's own filter, as for a candidate, but with no source taken as background."""
    image = blank(scene)
    for layer, zones in enumerate(scene.zones):
        for index, rows, columns, mask in pieces(scene, zones, ZONE, "score map"):
            template = scene.templates[index]
            block = cut_block(scene, rows, columns, template.radius)
            if not block.response[layer].any():
                continue
            background = np.maximum(block.background[layer], LEAST_BACKGROUND)
            contrast = plan.flux_at(block.y[:, None], block.x) * block.response[layer] / background
            part = varying_sum(backend, block.excess[layer], template.stamp, contrast, SCORE_ERROR)
            image[rows, columns] += part[block.inner] * mask
    return image
