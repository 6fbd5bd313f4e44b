"""Which way, and how far, a grazing-incidence mirror draws out its PSF at each place in the field.

A stretch is the complex number ln(axis ratio) · exp(2iψ), for a long axis at the angle ψ. Small ones add.
"""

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
# The most between neighbouring zones. None is then so far off that a source of 10,000 counts shows it.
STRETCH_STEP = 0.45
LEAST_TURNS = 4
# A stamp of a larger radius stays round, since its many forms would take longer to make than the search.
MAX_RADIUS = 96


@dataclass(frozen=True, eq=False)
class StretchedField(FieldPSF):
    """The round PSFs of ``field``, each drawn out in its own way in each sector about ``centre``."""

    field: FieldPSF
    centre: tuple[float, float]
    reach: float  # in pixels; further out they stay round
    sectors: dict[PSF, tuple[PSF, ...]]  # equal ones, the first of which is centred on +x

    def __str__(self) -> str:
        return str(self.field)

    def zones(self, x: FloatArray, y: FloatArray) -> Zones:
        rounded = self.field.zones(x, y)
        forms = [(psf, *self.sectors.get(psf, ())) for psf in rounded.psfs]
        counts = np.array([len(some) for some in forms], int)
        sectors = counts[rounded.index] - 1
        across, down = x - self.centre[0], y - self.centre[1]
        sector = np.rint(np.arctan2(down, across) / (2 * np.pi) * sectors).astype(int) % np.maximum(
            sectors, 1
        )
        form = np.where((sectors > 0) & (np.hypot(down, across) < self.reach), 1 + sector, 0)
        return Zones.used(sum(forms, ()), (counts.cumsum() - counts)[rounded.index] + form)


def stretches(rows: Astigmatism, arcmin: FloatArray | float) -> FloatArray:
    """The sizes of the two stretches, on a first axis."""
    offsets, *ratios = np.transpose(rows or [(0, 1, 1)])
    return np.array([np.interp(arcmin, offsets, np.log(column)) for column in ratios])


def shape_steps(rows: Astigmatism, arcmin: FloatArray) -> FloatArray:
    """Numbers, on a first axis, of which none may change by over 1 within a ring.

    The last gives the axis a ring of its own, which stays round: there the direction is not known.
    """
    sizes = stretches(rows, arcmin)
    return np.array([*(2 * sizes / STRETCH_STEP), 2 * (sizes.sum(axis=0) > LEAST_STRETCH)])


def with_astigmatism(
    field: FieldPSF,
    offsets: dict[PSF, float],
    centre: tuple[float, float],
    rows: Astigmatism,
    setting: Setting,
) -> FieldPSF:
    """``field``, whose PSFs hold at ``offsets`` arcmin from an optical axis at ``centre``, drawn out."""
    scale, reach = setting.grid.pixel_scale, rows[-1][0] if rows else 0
    sectors: dict[PSF, tuple[PSF, ...]] = {
        psf: _sectors(psf, stretches(rows, offset), setting.node)
        for psf, offset in offsets.items()
        if offset < reach and isinstance(psf, RadialPSF) and psf.radius() <= MAX_RADIUS
    }
    return (
        StretchedField(field, centre, reach * 60 / scale, sectors)
        if scale and any(sectors.values())
        else field
    )


def _sectors(psf: RadialPSF, sizes: FloatArray, node: float | None) -> tuple[PSF, ...]:
    """With no roll to place it, the turning part is taken to have averaged out."""
    across, turning = sizes[0], 0 if node is None else sizes[1]
    if across + turning < LEAST_STRETCH:
        return ()
    # Without it, opposite sectors are alike, and one template serves both.
    halves, path = (1, np.hypot(2 * across, turning)) if turning else (2, across)
    count = max(LEAST_TURNS, int(np.ceil(2 * np.pi * path / STRETCH_STEP)))
    line = np.exp(2j * np.pi * np.arange(count) / count / halves)
    values = turning * line * np.exp(1j * (node or 0)) - across * line**2
    return halves * tuple(
        StretchedPSF(psf, float(np.exp(abs(one))), float(np.angle(one) / 2)) for one in values
    )
