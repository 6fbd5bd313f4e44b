"""Scoring each candidate on its own pixels."""

import math

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.climbing import Pixels, best_of, likelihoods, stamp_corner
from gpumf.backends.numba_backend.drawing import add_sources
from gpumf.backends.numba_backend.elementary import log1p
from gpumf.backends.numba_backend.jit import lean, vector_kernel
from gpumf.backends.numba_backend.library import STAMP_RIM, Library, library_of
from gpumf.backends.numba_backend.nulls import find_saddle, share_between_steps
from gpumf.backends.numba_backend.packing import Images, images_of, known_arrays
from gpumf.backends.numba_backend.patches import Frame, clear, cut, frame_of, scratch, template_at
from gpumf.backends.numba_backend.simd import (
    LANES,
    if_greater,
    largest,
    load,
    maximum,
    padded,
    splat,
    store,
    total,
)
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene, TileMap
from gpumf.backends.sources import FLUX_ROUNDS, MODEL_ERROR, NULL_STEPS, Known, Sources, Verdicts


def judge(scene: Scene, known: Known, y: IntArray, x: IntArray, log_flux: TileMap, steps: int) -> Verdicts:
    verdicts = Verdicts.empty(y, x)
    inputs = images_of(scene), library_of(scene), *known_arrays(known), log_flux, int(steps)
    grain = max(32 * len(y) // (len(y) + 2 * len(known.index) + 1), 1)
    share_out(_judge, len(y), *inputs, *vars(verdicts).values(), grain=grain, task="testing candidates")
    return verdicts


@vector_kernel
def _judge(
    first: int, last: int, images: Images, library: Library,
    sources: Sources, start: IntArray, index: IntArray, log_flux: TileMap, steps: int,
    ys: IntArray, xs: IntArray,
    score: FloatArray, rates: FloatArray, step: FloatArray, saddle: FloatArray, flux: FloatArray,
) -> None:  # fmt: skip
    layers, height, width = images.counts.shape
    psfs, around = np.empty(layers, np.int64), np.empty(9)
    for job in range(first, last):
        y, x, others = ys[job], xs[job], index[start[job] : start[job + 1]]
        for climbed in range(steps + 1):
            f, r = math.exp(_value_at(log_flux, y, x)), 0
            for layer in range(layers):
                psfs[layer] = template_at(library, layer, float(y), float(x))
                r = max(r, library.layout[psfs[layer]].radius + 1)
            frame = frame_of(y - r, y + r + 1, x - r, x + r + 1)
            size = layers * frame.plane
            pixels = Pixels(scratch(size), scratch(size), scratch(size), scratch(size))
            cut(images, frame, pixels.counts, pixels.null, pixels.response)
            add_sources(library, frame, sources, others, 1.0, MODEL_ERROR, pixels.response, pixels.null)
            _set_contrast(size, pixels)
            if climbed == steps:
                break
            likelihoods(library, psfs, frame, f, pixels, around)
            best = best_of(around, y, x, height, width)
            if best == 4:
                break
            y, x = y + best // 3 - 1, x + best % 3 - 1
        ys[job], xs[job] = y, x
        psf, weights = scratch(size), scratch(size)
        _place(library, psfs, frame, psf)
        score[job], scale, heaviest = _score(size, f, psf, pixels, weights)
        if heaviest <= 0:
            continue
        step[job] = heaviest / NULL_STEPS
        share_between_steps(size, weights, pixels.null, 1 / step[job], rates[job])
        find_saddle(rates[job], score[job] / step[job], saddle[job])
        s = score[job]
        for done in range(FLUX_ROUNDS):
            if done:
                s, scale, heaviest = _score(size, f, psf, pixels, weights)
            f = max(s / scale, 0.0)
            if f == 0:
                break
        flux[job] = f


@lean
def _value_at(tiles: TileMap, y: int, x: int) -> float:
    """As `TileMap.at` has it."""
    rows, columns = tiles.values.shape
    v = min(max((y + 0.5) / tiles.tile - 0.5, 0.0), rows - 1.0)
    u = min(max((x + 0.5) / tiles.tile - 0.5, 0.0), columns - 1.0)
    summed = norm = 0.0
    for row in range(int(v), min(int(v) + 2, rows)):
        for column in range(int(u), min(int(u) + 2, columns)):
            weight = (1 - abs(v - row)) * (1 - abs(u - column)) * tiles.weights[row, column]
            summed, norm = summed + weight * tiles.values[row, column], norm + weight
    return summed / norm


@lean
def _set_contrast(size: int, pixels: Pixels) -> None:
    for at in range(0, size, LANES):
        b = load(pixels.null, at)
        store(pixels.contrast, at, if_greater(b, splat(0.0), load(pixels.response, at) / b, b))


@lean
def _place(library: Library, psfs: IntArray, frame: Frame, placed: FloatArray) -> None:
    """Lay the stamps out like the patch, on its middle pixel."""
    clear(placed, 0, len(psfs) * frame.plane)
    for layer in range(len(psfs)):
        psf = library.layout[psfs[layer]]
        side, corner = 2 * psf.radius + 1, stamp_corner(frame, layer, psf)
        for row in range(side):
            stamp = psf.stamp + (row + STAMP_RIM) * padded(side + 2 * STAMP_RIM) + STAMP_RIM - 1
            for column in range(0, side + 1, LANES):
                store(placed, corner + (row + 1) * frame.pitch + column, load(library.values, stamp + column))


@lean
def _score(
    size: int, flux: float, psf: FloatArray, pixels: Pixels, weights: FloatArray
) -> tuple[float, float, float]:
    """S, S_F and the largest weight. The filter is left in ``weights``."""
    score = scale = heaviest = splat(0.0)
    for at in range(0, size, LANES):
        p = load(psf, at)
        w = log1p(splat(flux) * p * load(pixels.contrast, at))
        store(weights, at, w)
        score += (load(pixels.counts, at) - load(pixels.null, at)) * w
        scale += p * load(pixels.response, at) * w
        heaviest = maximum(heaviest, w)
    return total(score), total(scale), largest(heaviest)
