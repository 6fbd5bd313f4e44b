"""Small images around given positions, for forced photometry."""

import math

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.drawing import add_sources
from gpumf.backends.numba_backend.jit import vector_kernel
from gpumf.backends.numba_backend.library import Library, library_of
from gpumf.backends.numba_backend.packing import Images, floats_of, images_of, known_arrays
from gpumf.backends.numba_backend.patches import cut, floats, frame_of, scratch
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import Scene
from gpumf.backends.sources import Known, Sources, X, Y


def cutouts(scene: Scene, known: Known, sources: Sources, half: int) -> FloatArray:
    out = np.empty((5, len(sources), len(scene.counts), 2 * half + 1, 2 * half + 1), np.float32)
    inputs = images_of(scene), library_of(scene), *known_arrays(known), floats_of(sources)
    share_out(_cutouts, len(sources), *inputs, out, grain=32)
    return out


@vector_kernel
def _cutouts(
    first: int,
    last: int,
    images: Images,
    library: Library,
    known: Sources,
    start: IntArray,
    index: IntArray,
    sources: Sources,
    out: FloatArray,
) -> None:
    _, _, layers, side, _ = out.shape
    which = np.empty(1, np.int64)
    for job in range(first, last):
        top, left = (
            math.floor(sources[job, Y] + 0.5) - side // 2,
            math.floor(sources[job, X] + 0.5) - side // 2,
        )
        frame = frame_of(top, top + side, left, left + side)
        size = layers * frame.plane
        counts, background, response, others, itself = (
            scratch(size),
            scratch(size),
            scratch(size),
            floats(size),
            floats(size),
        )
        cut(images, frame, counts, background, response)
        add_sources(library, frame, known, index[start[job] : start[job + 1]], 1.0, 0.0, response, others)
        which[0] = job
        add_sources(library, frame, sources, which, 1.0, 0.0, response, itself)
        for kind, image in enumerate((counts, background, response, others, itself)):
            for layer in range(layers):
                for row in range(side):
                    for column in range(side):
                        out[kind, job, layer, row, column] = image[
                            layer * frame.plane + row * frame.pitch + column
                        ]
