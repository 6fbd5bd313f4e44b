"""Windows, which are rows (top, bottom, left, right) of pixel bounds with the last of each excluded."""

import numpy as np

from gpumf.arrays import FloatArray, IntArray

# Up to this many pairs it is quicker to try them all.
FEW_PAIRS = 20_000
SWEEP_PAIRS = 12


def boxes_around(y: FloatArray, x: FloatArray, half: FloatArray, shape: tuple[int, int]) -> IntArray:
    """Windows (top, bottom, left, right) that reach ``half`` pixels from each position, within the image."""
    boxes, half = np.empty((4, len(y))), np.ceil(half)
    for low, high, centres, size in ((boxes[0], boxes[1], y, shape[0]), (boxes[2], boxes[3], x, shape[1])):
        centres = np.floor(centres + 0.5)
        np.minimum(np.maximum(centres - half, 0.0), size - 1.0, out=low)
        np.maximum(np.minimum(centres + half + 1.0, float(size)), 1.0, out=high)
    return boxes.T.astype(np.int64, order="C")


def overlaps(first: IntArray, second: IntArray) -> tuple[IntArray, IntArray]:
    """The pairs (i, j) for which windows first[i] and second[j] share a pixel, sorted by i."""
    if len(first) * len(second) <= FEW_PAIRS:
        a, b = first.T[:, :, None], second.T
        i, j = np.nonzero((a[0] < b[1]) & (b[0] < a[1]) & (a[2] < b[3]) & (b[2] < a[3]))
        return i, j
    order = np.argsort(second[:, 0], kind="stable")
    tops = second[order, 0]
    begin = np.searchsorted(tops, first[:, 0] - (second[:, 1] - second[:, 0]).max(), side="right")
    lengths = np.searchsorted(tops, first[:, 1]) - begin
    if lengths.sum() <= SWEEP_PAIRS * (len(first) + len(second)):
        # Few windows share any rows, so trying those that might is quicker than a grid.
        i, offset = ranges(lengths)
        j = order[begin[i] + offset]
        near = np.flatnonzero((first[:, 2][i] < second[:, 3][j]) & (second[:, 2][j] < first[:, 3][i]))
        near = near[first[i[near], 0] < second[j[near], 1]]
        return i[near], j[near]
    return _overlaps_on_grid(first, second)


def _overlaps_on_grid(first: IntArray, second: IntArray) -> tuple[IntArray, IntArray]:
    side = 2 * int(max(np.mean(first[:, 1] - first[:, 0]), np.mean(second[:, 1] - second[:, 0]), 8))
    columns = int(max(first[:, 3].max(), second[:, 3].max())) // side + 1
    (i, cells), (j, their_cells) = _cells(first, side, columns), _cells(second, side, columns)
    order = np.argsort(their_cells, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(their_cells, minlength=cells.max() + 1)))
    entry, offset = ranges(starts[cells + 1] - starts[cells])
    i, j, cells = i[entry], j[order[starts[cells[entry]] + offset]], cells[entry]
    a, b = first[i].T, second[j].T
    top, left = np.maximum(a[0], b[0]), np.maximum(a[2], b[2])
    # A pair meets in several cells; it counts in the one that holds the corner of its overlap.
    keep = (
        (top < np.minimum(a[1], b[1]))
        & (left < np.minimum(a[3], b[3]))
        & (top // side * columns + left // side == cells)
    )
    return i[keep], j[keep]


def ranges(lengths: IntArray) -> tuple[IntArray, IntArray]:
    """The pairs (i, k) with k < lengths[i]."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]


def _cells(boxes: IntArray, side: int, columns: int) -> tuple[IntArray, IntArray]:
    top, left = boxes[:, 0] // side, boxes[:, 2] // side
    wide = (boxes[:, 3] - 1) // side - left + 1
    box, k = ranges(((boxes[:, 1] - 1) // side - top + 1) * wide)
    down, across = np.divmod(k, wide[box])
    return box, (top[box] + down) * columns + left[box] + across
