"""Which way, and how far, a grazing-incidence mirror draws out its PSF at each place in the field.

A stretch is the complex number ln(axis ratio) · exp(2iψ), for a long axis at the angle ψ. Small ones add.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.psf.base import PSF, FieldPSF, Zones
from gpumf.psf.radial import RadialPSF
from gpumf.psf.recipe import Setting
from gpumf.psf.stretched import StretchedPSF

# Rows of arcmin off axis and two axis ratios; beyond the last row the PSF is round. The first is that of a
# perfect mirror, across the line from the axis. The second comes from misaligned mirrors, and its long axis
# turns at half the rate of that line.
Astigmatism = tuple[tuple[float, float, float], ...]

# A smaller stretch is left out. It would add under 0.1% to a significance.
LEAST_STRETCH = 0.1
# The most between neighbouring zones, as the long axis turns and as the ratio changes. No zone is then so
# far off that a source of 10,000 counts shows it.
TURN_STEP, RATIO_STEP = 0.45, 0.225
LEAST_TURNS = 4
# A stamp of a larger radius stays round, since its many forms would take longer to make than the search.
MAX_RADIUS = 96


@dataclass(frozen=True, eq=False)
class StretchedField(FieldPSF):
    """The round PSFs of ``field``, each drawn out as its direction from ``centre`` requires.

    The forms that a PSF can take do not depend on ``node``, so visits at any roll share their templates.
    """

    field: FieldPSF
    centre: tuple[float, float]
    reach: float  # in pixels; further out they stay round
    sizes: dict[PSF, FloatArray]  # of the two stretches, for those that have any
    node: float

    def __str__(self) -> str:
        return str(self.field)

    def zones(self, x: FloatArray, y: FloatArray) -> Zones:
        rounded, offset = self.field.zones(x, y), x - self.centre[0] + 1j * (y - self.centre[1])
        inside, psfs, index = np.abs(offset) < self.reach, list(rounded.psfs), rounded.index.copy()
        for number, psf in enumerate(rounded.psfs):
            if psf in self.sizes and isinstance(psf, RadialPSF):
                here = inside & (rounded.index == number)
                forms, which = np.unique(self._stretches(psf, np.angle(offset[here])), return_inverse=True)
                index[here] = len(psfs) + which
                psfs += [StretchedPSF(psf, math.exp(abs(form)), cmath.phase(form) / 2) for form in forms]
        return Zones.used(tuple(psfs), index)

    def _stretches(self, psf: PSF, angles: FloatArray) -> np.ndarray:
        """Rounded to a few sizes and directions."""
        across, turning = self.sizes[psf]
        exact = turning * np.exp(1j * (angles + self.node)) - across * np.exp(2j * angles)
        usual = max(across, turning)
        size = np.maximum(usual + RATIO_STEP * np.rint((np.abs(exact) - usual) / RATIO_STEP), 0)
        turns = np.maximum(np.ceil(2 * np.pi * size / TURN_STEP), LEAST_TURNS)
        return size * np.exp(2j * np.pi * (np.rint(np.angle(exact) / (2 * np.pi) * turns) % turns) / turns)


def stretches(rows: Astigmatism, arcmin: FloatArray | float) -> FloatArray:
    """The sizes of the two stretches, on a first axis."""
    offsets, *ratios = np.transpose(rows or [(0, 1, 1)])
    return np.array([np.interp(arcmin, offsets, np.log(column)) for column in ratios])


def shape_steps(rows: Astigmatism, arcmin: FloatArray) -> FloatArray:
    """Numbers, on a first axis, of which none may change by over 1 within a ring.

    The last gives the axis a ring of its own, which stays round: there the direction is not known.
    """
    sizes = stretches(rows, arcmin)
    return np.array([*(sizes / RATIO_STEP), 2 * (sizes.sum(axis=0) > LEAST_STRETCH)])


def with_astigmatism(
    field: FieldPSF,
    offsets: dict[PSF, float],
    centre: tuple[float, float],
    rows: Astigmatism,
    setting: Setting,
) -> FieldPSF:
    """``field``, whose PSFs hold at ``offsets`` arcmin from an optical axis at ``centre``, drawn out."""
    scale, reach = setting.grid.pixel_scale, rows[-1][0] if rows else 0
    sizes = {}
    for psf, offset in offsets.items():
        # With no roll to place it, the turning part is taken to have averaged out.
        both = stretches(rows, offset) * [1, setting.node is not None]
        small = isinstance(psf, RadialPSF) and psf.radius() <= MAX_RADIUS
        if small and offset < reach and both.sum() >= LEAST_STRETCH:
            sizes[psf] = both
    if not (scale and sizes):
        return field
    return StretchedField(field, centre, reach * 60 / scale, sizes, setting.node or 0)
