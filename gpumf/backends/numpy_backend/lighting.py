"""Which sources' light reaches which windows."""

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.sources import Known, Sources, X, Y
from gpumf.backends.windows import boxes_around, overlaps


def lighting(
    shape: tuple[int, int], sources: Sources, reach: FloatArray, windows: IntArray, job_of: IntArray
) -> Known:
    job, source = overlaps(windows, boxes_around(sources[:, Y], sources[:, X], reach, shape))
    kept = job_of[source] != job
    return Known(sources, np.searchsorted(job[kept], np.arange(len(windows) + 1)), source[kept])
