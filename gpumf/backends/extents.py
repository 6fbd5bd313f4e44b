"""The question of how wide each source is, and its answer."""

from dataclasses import dataclass

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.sources import Sources

# A fit takes in the PSF, and this many extents more.
WINDOW_EXTENTS = 3
# A point's window holds an extent of this many widths. Larger ones are tried on windows that double.
FIRST_EXTENT = 1.25
# That is done for an extent above this share of what its window holds, if it has gained this much in ln L.
CRAMPED = 0.6
WORTH_GROWING = 1.0
TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class ExtentJobs:
    """Sources that have just been fitted, to be tried one by one as extended."""

    sources: Sources
    width: FloatArray  # of the PSF
    radius: FloatArray  # of a point's window
    limit: FloatArray  # the largest extent
    reach: FloatArray  # of each *known* source: it counts only on windows that come this near


@dataclass(frozen=True, eq=False)
class Trials:
    """Sources fitted as extended, each with its neighbours held."""

    sources: Sources
    windows: IntArray
    likelihood: FloatArray
    gain: FloatArray  # over a point

    @classmethod
    def empty(cls, sources: Sources) -> "Trials":
        """Room for the answers, with the sources at their starting values."""
        n = len(sources)
        return cls(sources.copy(), np.zeros((n, 4), np.int64), np.zeros(n), np.zeros(n))

    def __getitem__(self, which: IntArray) -> "Trials":
        return Trials(self.sources[which], self.windows[which], self.likelihood[which], self.gain[which])

    def __setitem__(self, which: IntArray, trials: "Trials") -> None:
        for name, values in vars(trials).items():
            getattr(self, name)[which] = values
