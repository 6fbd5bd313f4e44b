"""Which sources are near which, in time proportional to their number."""

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.windows import FEW_PAIRS, boxes_around, overlaps


def within(
    y: FloatArray,
    x: FloatArray,
    radius: FloatArray,
    other_y: FloatArray,
    other_x: FloatArray,
    other_radius: FloatArray,
) -> tuple[IntArray, IntArray, FloatArray]:
    """The pairs (i, j) that are closer than the sum of their radii, and their distances."""
    if len(y) * len(other_y) <= FEW_PAIRS // 4:
        distances = np.sqrt((y[:, None] - other_y) ** 2 + (x[:, None] - other_x) ** 2)
        i, j = (distances < radius[:, None] + other_radius).nonzero()
        return i, j, distances[i, j]
    unbounded = (2**30, 2**30)
    i, j = overlaps(
        boxes_around(y, x, radius, unbounded), boxes_around(other_y, other_x, other_radius, unbounded)
    )
    distance = np.hypot(y[i] - other_y[j], x[i] - other_x[j])
    close = distance < radius[i] + other_radius[j]
    return i[close], j[close], distance[close]


def groups(count: int, i: IntArray, j: IntArray, largest: int) -> IntArray:
    """A label for each item, from joining the pairs in order unless a group would outgrow ``largest``."""
    labels = np.arange(count)
    members: dict[int, list[int]] = {}
    for a, b in zip(i.tolist(), j.tolist(), strict=True):
        first, second = int(labels[a]), int(labels[b])
        joined = members.get(first, [first]) + members.get(second, [second])
        if first != second and len(joined) <= largest:
            members[first] = joined
            labels[joined] = first
    return labels
