"""Radii that are known only at the nodes of a coarse lattice, which runs from edge to edge of an image.

Arrays are the logs of the radii, as ``[share, y, x]``. Positions on the lattice count nodes from the first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from gpumf.arrays import BoolArray, FloatArray, linear_shares

CELLS_PER_NODE = 8
# Of the polynomial in the square of the off-axis angle, and the nodes that suffice to test it and the axis.
DEGREE, LEAST_NODES = 3, 12
# The scatter in size about one curve up to which the nodes are those of a single pointing: half the step
# between zones. The lattice alone is off by more than that.
SCATTER = 0.04
# The curve holds out to this many field radii, since a zone on the rim may have its centre beyond it.
MARGIN = 1.05
# Field radii out to which there must be nodes, or the curve would be a guess at the rim.
LEAST_REACH = 0.8


@dataclass(frozen=True, eq=False)
class Pointing:
    """Radii that depend only on the distance from an optical axis."""

    axis: FloatArray  # y, x
    reach: FloatArray  # the radius of the field in nodes, along y and x
    curves: FloatArray  # [power, share]

    def spread_over(self, cells: FloatArray) -> FloatArray:
        """``cells`` with those in the field replaced."""
        y, x = np.meshgrid(*map(_centres, cells.shape[1:]), indexing="ij")
        squared = _off_axis(np.stack([y, x], axis=-1), self.axis, self.reach)
        return np.where(squared < MARGIN**2, polynomial.polyval(np.minimum(squared, 1), self.curves), cells)


def in_cells(logs: FloatArray) -> FloatArray:
    """From the nodes to the centres of small cells that tile the image."""
    for axis in (1, 2):
        nodes = logs.shape[axis]
        shares = linear_shares(_centres(CELLS_PER_NODE * (nodes - 1)), nodes)
        logs = np.moveaxis(np.tensordot(shares, logs, axes=(1, axis)), 0, axis)
    return logs


def single_pointing(logs: FloatArray, known: BoolArray, reach: FloatArray) -> Pointing | None:
    """The pointing that explains the ``known`` nodes within ``reach`` of its axis, if there is one.

    A field is only some six nodes across, and its PSF triples in size over the last two. The nodes past
    its rim are blank, or hold the PSF of the slew that led there. But the others lie at many distances
    from the axis, and together they trace the growth closely.
    """
    from scipy.optimize import least_squares

    places, values = np.argwhere(known), logs[:, known].T
    sizes = values.mean(axis=1)

    def misfit(axis: FloatArray, inside: BoolArray) -> FloatArray:
        powers = polynomial.polyvander(_off_axis(places[inside], axis, reach), DEGREE)
        return powers @ np.linalg.lstsq(powers, sizes[inside], rcond=None)[0] - sizes[inside]

    axis = places[sizes.argmin()].astype(float)
    for _ in range(3):
        inside = _off_axis(places, axis, reach) < 1
        if inside.sum() < LEAST_NODES:
            return None
        axis = least_squares(misfit, axis, loss="soft_l1", f_scale=SCATTER, args=(inside,)).x
    squared = _off_axis(places[inside], axis, reach)
    if np.std(misfit(axis, inside)) > SCATTER or not LEAST_REACH < np.sqrt(squared.max()) < MARGIN:
        return None
    return Pointing(axis, reach, polynomial.polyfit(squared, values[inside], DEGREE))


def _centres(cells: int) -> FloatArray:
    return (np.arange(cells) + 0.5) / CELLS_PER_NODE


def _off_axis(places: FloatArray, axis: FloatArray, reach: FloatArray) -> FloatArray:
    """The square of the distance, in field radii."""
    return np.square((places - axis) / reach).sum(axis=-1)
