"""A list of photons, apart from any binning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray
from gpumf.io.energy import SAMPLES, Band
from gpumf.io.grid import Grid

# Events that are enough for a quantile or a centre.
SAMPLE = 1 << 16
# Events in a chunk: its temporaries stay in the cache.
CHUNK = 1 << 16
# From this many events on, compiled code is worth its loading.
LONG_LIST = 1 << 22


@dataclass(frozen=True, eq=False)
class Events:
    """The events of one file that have a position and lie in its good times. Columns keep their types."""

    name: str
    header: Any
    x: FloatArray
    y: FloatArray
    # Either x and y are degrees of longitude and latitude in ``frame``, or they are pixels of ``sky``
    # (which may have no WCS), whose first pixel is numbered ``first``.
    frame: str | None
    sky: Grid
    first: int
    box: tuple[float, float, float, float]  # the least and most of x, then of y
    time: FloatArray | None = None  # float64, in the file's own system
    good_times: FloatArray | None = None  # [interval, 2], in order and apart
    energy: FloatArray | None = None  # keV = kev[0] · energy + kev[1]
    kev: tuple[float, float] = (1.0, 0.0)
    readout: float | None = None  # position angle of a CCD's streaks, degrees
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.x)

    @property
    def sample(self) -> slice:
        """Rows from all through the list."""
        return slice(None, None, len(self) // SAMPLE + 1)

    def pixels(self, grid: Grid, rows: slice = slice(None)) -> tuple[FloatArray, FloatArray]:
        """Positions on any grid."""
        x, y = self.x[rows].astype(float), self.y[rows].astype(float)
        if self.frame is not None:
            return grid.from_sky(x, y, self.frame)
        return self.sky.pixels_in(grid, x - self.first, y - self.first)

    def projector(self, grid: Grid) -> Callable[[slice], tuple[FloatArray, FloatArray]]:
        """`pixels` for one chunk of rows after another, by a quicker way where there is one."""
        if self.frame is not None and len(self) >= LONG_LIST:
            from gpumf.io.zenithal import zenithal

            if formula := zenithal(grid, self.frame):
                return lambda rows: formula.pixels(self.x[rows], self.y[rows])
        return lambda rows: self.pixels(grid, rows)

    def limits(self, band: Band, among: Sequence[Band] = ()) -> FloatArray:
        """A band as the least and most of the energy column.

        An event on the edge between it and another band ``among`` these belongs to the upper one.
        """
        assert self.energy is not None
        # Rounded, so that 0.3 keV is channel 30 and not a hair above it.
        edges = [float(f"{(edge - self.kev[1]) / self.kev[0]:.10g}") for edge in (band.low, band.high)]
        with np.errstate(over="ignore"):
            limits = np.array(edges, np.result_type(self.energy, 1.0))
        if any(other.low == band.high for other in among):
            limits[1] = np.nextafter(limits[1], -np.inf, dtype=limits.dtype)
        return limits

    def in_band(self, band: Band, rows: slice = slice(None), among: Sequence[Band] = ()) -> BoolArray:
        """Which events have energies in a band."""
        assert self.energy is not None
        least, most = self.limits(band, among)
        return (self.energy[rows] >= least) & (self.energy[rows] <= most)

    def typical_energies(self, band: Band | None) -> FloatArray | None:
        """Energies in keV that each stand for an equal share of the events in a band."""
        if self.energy is None:
            return None
        energy = self.energy[self.sample]
        energy = energy if band is None else energy[self.in_band(band, self.sample)]
        kev = energy.astype(float) * self.kev[0] + self.kev[1]
        kev = kev[(kev > 0) & (kev < np.inf)]
        if len(kev) < SAMPLES:
            return None if band is None else band.energies(2.0)
        return np.quantile(kev, (np.arange(SAMPLES) + 0.5) / SAMPLES)
