"""The plain reference, which the other backends are tested against."""

from gpumf.backends.numpy_backend import (
    bank,
    cells,
    corrections,
    cutouts,
    extents,
    fit,
    judge,
    lighting,
    montecarlo,
    poisson,
    residuals,
    scan,
)
from gpumf.backends.protocol import StampOps


class NumpyStamps:
    lighting = staticmethod(lighting.lighting)
    judge = staticmethod(judge.judge)
    fit = staticmethod(fit.fit)
    try_extents = staticmethod(extents.try_extents)
    find_residuals = staticmethod(residuals.find_residuals)
    cutouts = staticmethod(cutouts.cutouts)
    render = staticmethod(cells.render)
    correct = staticmethod(corrections.correct)


class NumpyBackend:
    name = "numpy"
    stamps: StampOps = NumpyStamps()

    correlate = staticmethod(scan.correlate)
    find_peaks = staticmethod(scan.find_peaks)
    sum_cells = staticmethod(cells.sum_cells)
    expand_cells = staticmethod(cells.expand_cells)
    scan_bank = staticmethod(bank.scan_bank)
    simulate = staticmethod(poisson.simulate)
    count_scores = staticmethod(montecarlo.count_scores)
    count_sums = staticmethod(montecarlo.count_sums)
