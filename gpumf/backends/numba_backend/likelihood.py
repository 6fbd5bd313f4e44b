"""The Poisson likelihood of some sources on a patch, with its gradient and Fisher matrix."""

import math
from typing import NamedTuple

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.drawing import add_sources, draw
from gpumf.backends.numba_backend.elementary import log1p
from gpumf.backends.numba_backend.jit import lean, part
from gpumf.backends.numba_backend.library import Library
from gpumf.backends.numba_backend.packing import Images
from gpumf.backends.numba_backend.patches import Frame, Target, clear, cut, scratch, template_at
from gpumf.backends.numba_backend.simd import LANES, if_greater, load, splat, store, total
from gpumf.backends.sources import BLUR, FLUX, Sources, X, Y


class Patch(NamedTuple):
    """Every array is zero on pixels that are not usable."""

    frame: Frame
    size: int  # of all the layers together
    counts: FloatArray
    background: FloatArray
    response: FloatArray
    contrast: FloatArray  # the response over the background and the known sources


class Model(NamedTuple):
    """Some sources as they were last drawn on a patch."""

    psfs: IntArray  # [source, layer]
    spans: IntArray  # [source, layer]: the range of the patch beyond which it is zero, and not written
    # Planes of the patch's size. The first is the sum of flux · PSF, and two more are for working.
    # Then each source has four: its PSF, and the slopes of that.
    planes: FloatArray


PULL, WEIGHT, OWN = 1, 2, 3


@part
def patch_of(images: Images, library: Library, frame: Frame, known: Sources, which: IntArray) -> Patch:
    size, zero = len(images.counts) * frame.plane, splat(0.0)
    counts, background, response, contrast = scratch(size), scratch(size), scratch(size), scratch(size)
    cut(images, frame, counts, background, response)
    clear(contrast, 0, size)
    add_sources(library, frame, known, which, 1.0, 0.0, response, contrast)
    for at in range(0, size, LANES):
        b = load(background, at)
        store(contrast, at, if_greater(b, zero, load(response, at) / (b + load(contrast, at)), zero))
    return Patch(frame, size, counts, background, response, contrast)


@part
def model_of(library: Library, patch: Patch, sources: Sources) -> Model:
    """Each source keeps the PSFs of the position at which it starts."""
    psfs = np.empty((len(sources), len(library.zones)), np.int64)
    for n in range(len(sources)):
        for layer in range(psfs.shape[1]):
            psfs[n, layer] = template_at(library, layer, sources[n, Y], sources[n, X])
    return Model(psfs, np.empty((*psfs.shape, 2), np.int64), scratch((OWN + 4 * len(sources)) * patch.size))


@part
def evaluate(
    library: Library, patch: Patch, model: Model, sources: Sources, gradient: FloatArray, fisher: FloatArray
) -> float:
    """ln L; the gradient and the lower triangle of the Fisher matrix are filled in."""
    values, layout, frame, (psfs, spans, planes) = library.values, library.layout, patch.frame, model
    for n in range(len(sources)):
        for layer in range(psfs.shape[1]):
            start = layer * frame.plane
            target = Target((OWN + 4 * n) * patch.size + start, patch.size)
            x, y, blur = sources[n, X], sources[n, Y], sources[n, BLUR]
            first, last = draw(values, layout[psfs[n, layer]], frame, x, y, blur, 1.0, planes, target)
            spans[n, layer, 0], spans[n, layer, 1] = start + first, start + last
    likelihood = _weigh(patch, model, sources)
    for n in range(len(sources)):
        _own_terms(patch.size, model, n, sources[n, FLUX], gradient, fisher)
        for other in range(n):
            _cross_terms(patch.size, model, n, other, sources[n, FLUX], sources[other, FLUX], fisher)
    return likelihood


@lean
def _lit(spans: IntArray, layer: int) -> tuple[int, int]:
    first, last = spans[0, layer, 0], spans[0, layer, 1]
    for n in range(1, len(spans)):
        first, last = min(first, spans[n, layer, 0]), max(last, spans[n, layer, 1])
    return first, last


@lean
def _weigh(patch: Patch, model: Model, sources: Sources) -> float:
    """ln L. It leaves the slope of that in each pixel's PSF, and the Fisher weight of the pixel."""
    (_, size, counts, _, response, contrast), (_, spans, planes) = patch, model
    likelihood = splat(0.0)
    for layer in range(spans.shape[1]):
        first, last = _lit(spans, layer)
        if len(sources) > 1:
            clear(planes, first, last)
        for n in range(len(sources)):
            flux = splat(sources[n, FLUX])
            for at in range(spans[n, layer, 0], spans[n, layer, 1], LANES):
                light = flux * load(planes, (OWN + 4 * n) * size + at)
                store(planes, at, load(planes, at) + light if n else light)
        for at in range(first, last, LANES):
            light, m, r, c = load(planes, at), load(counts, at), load(response, at), load(contrast, at)
            likelihood += m * log1p(light * c) - light * r
            weight = c / (splat(1.0) + light * c)
            store(planes, PULL * size + at, m * weight - r)
            store(planes, WEIGHT * size + at, r * weight)
    return total(likelihood)


@lean
def _own_terms(
    size: int, model: Model, n: int, flux: float, gradient: FloatArray, fisher: FloatArray
) -> None:
    _, spans, planes = model
    own = (OWN + 4 * n) * size
    gf = gx = gy = gb = ff = xf = xx = yf = yx = yy = bf = bx = by = bb = splat(0.0)
    for layer in range(spans.shape[1]):
        for at in range(spans[n, layer, 0], spans[n, layer, 1], LANES):
            pull, weight = load(planes, PULL * size + at), load(planes, WEIGHT * size + at)
            f, x = load(planes, own + at), load(planes, own + size + at)
            y, b = load(planes, own + 2 * size + at), load(planes, own + 3 * size + at)
            gf, gx, gy, gb = gf + pull * f, gx + pull * x, gy + pull * y, gb + pull * b
            wf, wx, wy, wb = weight * f, weight * x, weight * y, weight * b
            ff, xf, yf, bf = ff + wf * f, xf + wf * x, yf + wf * y, bf + wf * b
            xx, yx, bx = xx + wx * x, yx + wx * y, bx + wx * b
            yy, by, bb = yy + wy * y, by + wy * b, bb + wb * b
    sums = (ff, xf, xx, yf, yx, yy, bf, bx, by, bb)
    pulls = (gf, gx, gy, gb)
    for i in range(4):
        scale = flux if i else 1.0
        gradient[4 * n + i] = scale * total(pulls[i])
        for j in range(i + 1):
            fisher[4 * n + i, 4 * n + j] = scale * (flux if j else 1.0) * total(sums[i * (i + 1) // 2 + j])


@lean
def _cross_terms(
    size: int, model: Model, n: int, other: int, flux: float, other_flux: float, fisher: FloatArray
) -> None:
    _, spans, planes = model
    theirs = (OWN + 4 * other) * size
    for i in range(0, 4, 2):
        own = (OWN + 4 * n + i) * size
        af = ax = ay = ab = bf = bx = by = bb = splat(0.0)
        for layer in range(spans.shape[1]):
            first = max(spans[n, layer, 0], spans[other, layer, 0])
            for at in range(first, min(spans[n, layer, 1], spans[other, layer, 1]), LANES):
                weight = load(planes, WEIGHT * size + at)
                a, b = weight * load(planes, own + at), weight * load(planes, own + size + at)
                f, x = load(planes, theirs + at), load(planes, theirs + size + at)
                y, blur = load(planes, theirs + 2 * size + at), load(planes, theirs + 3 * size + at)
                af, ax, ay, ab = af + a * f, ax + a * x, ay + a * y, ab + a * blur
                bf, bx, by, bb = bf + b * f, bx + b * x, by + b * y, bb + b * blur
        sums = (af, ax, ay, ab, bf, bx, by, bb)
        for k in range(8):
            row, column = i + k // 4, k % 4
            scale = (flux if row else 1.0) * (other_flux if column else 1.0)
            fisher[4 * n + row, 4 * other + column] = scale * total(sums[k])


@lean
def precise_likelihood(patch: Patch, model: Model) -> float:
    """ln L of the last evaluation in float64, for sources so bright that float32 blurs a gain of 0.01."""
    likelihood = 0.0
    for layer in range(model.spans.shape[1]):
        first, last = _lit(model.spans, layer)
        for at in range(first, last):
            light = np.float64(model.planes[at])
            likelihood -= light * patch.response[at]
            if patch.counts[at] > 0:
                likelihood += patch.counts[at] * math.log1p(light * patch.contrast[at])
    return likelihood
