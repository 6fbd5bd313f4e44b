"""Between pixels and the coarse cells on which backgrounds are estimated."""

from dataclasses import replace

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.drawing import add_sources
from gpumf.backends.numba_backend.jit import kernel, lean, vector_kernel
from gpumf.backends.numba_backend.library import Library, library_of
from gpumf.backends.numba_backend.packing import Images, floats_of, images_of, integers_of
from gpumf.backends.numba_backend.patches import (
    AHEAD,
    Frame,
    Line,
    floats,
    frame_of,
    line_of,
    maps_at,
    pixels_at,
    scratch,
)
from gpumf.backends.numba_backend.simd import (
    LANES,
    if_greater,
    load,
    maximum,
    padded,
    peek,
    poke,
    prefetch,
    splat,
    store,
)
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import CellSums, Scene
from gpumf.backends.sources import Sources

# Pixels that are worth waking a thread for.
GRAIN = 200_000
# Rows that are read side by side.
ROWS = 4


def sum_cells(scene: Scene, cell: int) -> CellSums:
    layers, height, width = scene.counts.shape
    sums = np.empty((5, layers, -(-height // cell), -(-width // cell)), np.float32)
    share_out(
        _sum_cells,
        sums.shape[2],
        images_of(scene),
        int(cell),
        sums,
        grain=GRAIN // (cell * width * layers) + 1,
    )
    return CellSums(*sums)


@kernel
def _sum_cells(first: int, last: int, images: Images, cell: int, sums: FloatArray) -> None:
    layers, height, width = images.counts.shape
    pitch = padded(width)
    lines = floats(5 * pitch)
    for layer in range(layers):
        for row in range(first, last):
            top, bottom = row * cell, min((row + 1) * cell, height)
            step = 1 if images.cell else ROWS
            for y in range(top, bottom, step):
                _add_rows(images, line_of(images, layer, y, 1), min(step, bottom - y), y == top, lines)
            for column in range(sums.shape[3]):
                pixels = photons = expected = exposed = most = np.float32(0)
                for x in range(column * cell, min((column + 1) * cell, width)):
                    pixels += peek(lines, x)
                    photons += peek(lines, pitch + x)
                    expected += peek(lines, 2 * pitch + x)
                    exposed += peek(lines, 3 * pitch + x)
                    most = max(most, peek(lines, 4 * pitch + x))
                for kind, value in enumerate((pixels, photons, expected, exposed, most)):
                    sums[kind, layer, row, column] = value


@lean
def _add_rows(images: Images, line: Line, rows: int, is_first: bool, lines: FloatArray) -> None:
    width, zero = images.counts.shape[2], splat(0.0)
    pitch = padded(width)
    for x in range(0, width, LANES):
        used = counts = background = exposure = most = zero
        if not is_first:
            used, counts, background = load(lines, x), load(lines, pitch + x), load(lines, 2 * pitch + x)
            exposure, most = load(lines, 3 * pitch + x), load(lines, 4 * pitch + x)
        for row in range(rows):
            m, b, e = pixels_at(images, line, row * width + x, width - x)
            used += if_greater(e, zero, splat(1.0), zero)
            counts, background, exposure, most = counts + m, background + b, exposure + e, maximum(most, e)
        store(lines, x, used)
        store(lines, pitch + x, counts)
        store(lines, 2 * pitch + x, background)
        store(lines, 3 * pitch + x, exposure)
        store(lines, 4 * pitch + x, most)


def expand_cells(scene: Scene, values: FloatArray, cell: int) -> FloatArray:
    layers, height, width = scene.counts.shape
    image, on_cells = np.empty(scene.counts.shape, np.float32), replace(scene, background=values, cell=cell)
    share_out(_expand_cells, height, images_of(on_cells), image, grain=GRAIN // (width * layers) + 1)
    return image


@kernel
def _expand_cells(first: int, last: int, images: Images, image: FloatArray) -> None:
    layers, _, width = image.shape
    row = floats(width)
    for layer in range(layers):
        for y in range(first, last):
            line = line_of(images, layer, y, 1)
            for x in range(0, width, LANES):
                store(row, x, maps_at(images, line, x, width - x)[0])
            for x in range(width):
                poke(image, line.start + x, peek(row, x))


def render(scene: Scene, sources: Sources, windows: IntArray, cell: int) -> FloatArray:
    layers, height, width = scene.counts.shape
    total = np.zeros((layers, -(-height // cell), -(-width // cell)), np.float32)
    inputs = images_of(scene), library_of(scene), floats_of(sources), integers_of(windows)
    share_out(_render, total.shape[1], *inputs, int(cell), total, grain=max(1, 256 // cell))
    return total


@vector_kernel
def _render(
    first: int,
    last: int,
    images: Images,
    library: Library,
    sources: Sources,
    windows: IntArray,
    cell: int,
    total: FloatArray,
) -> None:
    """Each thread draws the parts of all the sources that fall on its own rows of cells."""
    which = np.empty(1, np.int64)
    for source in range(len(sources)):
        top, bottom = max(windows[source, 0], first * cell), min(windows[source, 1], last * cell)
        which[0] = source
        while top < bottom:
            # A bright source's window can be the whole image, so take it in slices.
            rows = max(GRAIN // (windows[source, 3] - windows[source, 2]), 1)
            frame = frame_of(top, min(top + rows, bottom), windows[source, 2], windows[source, 3])
            top += rows
            response, image = scratch(len(total) * frame.plane), floats(len(total) * frame.plane)
            _cut_response(images, frame, response)
            add_sources(library, frame, sources, which, 1.0, 0.0, response, image)
            for layer in range(len(total)):
                for row in range(frame.rows):
                    at = layer * frame.plane + row * frame.pitch
                    y = frame.top + row
                    if (y + 1) % cell and row + 1 < frame.rows:
                        # Carry this row into the next, until the last of its cells.
                        for x in range(at, at + frame.pitch, LANES):
                            store(image, x + frame.pitch, load(image, x + frame.pitch) + load(image, x))
                        continue
                    for column in range(frame.left // cell, (frame.left + frame.columns - 1) // cell + 1):
                        counts = np.float32(0)
                        for x in range(
                            max(column * cell - frame.left, 0),
                            min((column + 1) * cell - frame.left, frame.columns),
                        ):
                            counts += peek(image, at + x)
                        total[layer, y // cell, column] += counts


@lean
def _cut_response(images: Images, frame: Frame, response: FloatArray) -> None:
    for layer in range(len(images.counts)):
        for row in range(frame.rows):
            line, target = line_of(images, layer, frame.top + row, 1), layer * frame.plane + row * frame.pitch
            for x in range(0, frame.columns, LANES):
                prefetch(images.exposure, line.start + AHEAD * images.counts.shape[2] + frame.left + x)
                exposure = maps_at(images, line, frame.left + x, frame.columns - x)[1]
                store(response, target + x, exposure * splat(images.share[layer]))
