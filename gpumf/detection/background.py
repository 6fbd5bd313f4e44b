"""Estimating a layer's background on a grid of cells, from the coarsest scale down.

The model starts as sky that follows the exposure plus particles that do not. At each scale it is then
multiplied by the smoothed ratio of counts to model, but only where that ratio is well measured or is
significantly off. An empty field so keeps a model with next to no noise, while a cluster's glow is followed
down to a few PSF widths.
"""

from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.backends.protocol import StampOps
from gpumf.detection.cells import Cells, dilated, halved

# At the two finest scales a point source near the threshold would be significant too, so they ask more.
FINE_MARGINS = (2.0, 0.75)
# A cell counts for half where found sources add this share to its background: their models are not exact.
SOURCE_SHARE = 0.5
# Where there is structure the scales are swept again. Cells that are this much brighter than most then
# count for less at the wide scales, from this depth on.
MAX_SWEEPS = 3
BRIGHT = 1.5
WIDE_DEPTH = 3
# A spike is this many times its surroundings, and this many counts more, which noise never is.
SPIKE, SPIKE_COUNTS = 2.0, 15.0


def background_per_exposure(stamps: StampOps, cells: Cells, sources: FloatArray | None) -> FloatArray:
    """The background in each cell for a unit of exposure, without the counts of ``sources``."""
    net = _without_spikes(cells) if sources is None else cells.counts - sources
    if len(cells.sample) == 0:
        return np.ones_like(net)
    mean = np.float32(max(net.sum(), 0.1 * cells.counts.sum(), 1) / cells.exposure.sum())
    level: FloatArray = mean * _best_mix(cells, *_trusted(cells, net, sources, mean))
    plain, calm = level, None
    for sweep in range(MAX_SWEEPS):
        gain, structured = _sweep(stamps, *_trusted(cells, net, sources, level), calm, cells.psf_cells)
        level = np.multiply(level, gain, out=gain)
        if not structured or sweep == MAX_SWEEPS - 1:
            break
        # A cluster's photons outvote the field around it, which the sweep has left too low or too high.
        calm = plain / level
        calm *= np.float32(BRIGHT * np.median(1 / calm.take(cells.sample)))
        np.square(np.minimum(calm, 1, out=calm), out=calm)
        seen, model = _trusted(cells, net, sources, level)
        level *= _best_mix(cells, calm * seen, calm * model, least=-0.5)
    return level


def _without_spikes(cells: Cells) -> FloatArray:
    """The counts with every bright peak under three cells wide cut down to near its surroundings.

    Before sources are known, the estimate would otherwise follow a bright one so closely as to hide it.
    """
    # The most exposure for each count nearby marks the lowest rate.
    around = dilated(cells.exposure / (cells.counts + 1))
    opened = cells.exposure * dilated(np.divide(1, around, where=around > 0, out=np.zeros_like(around)))
    return np.minimum(cells.counts, SPIKE * opened + SPIKE_COUNTS)


def _trusted(
    cells: Cells, net: FloatArray, sources: FloatArray | None, level: Any
) -> tuple[FloatArray, FloatArray]:
    """The ``net`` counts and those of ``level``, each weighted by how far its cell can be trusted."""
    model = level * cells.exposure
    if sources is None:
        return net, model
    # In place, since on a large grid new arrays cost more than the arithmetic.
    doubt = SOURCE_SHARE * model
    doubt += 1e-6 * sources + 1e-30
    np.square(np.divide(sources, doubt, out=doubt), out=doubt)
    doubt += 1
    model /= doubt
    return np.divide(net, doubt, out=doubt), model


def _best_mix(cells: Cells, seen: FloatArray, model: FloatArray, least: float = 0) -> FloatArray:
    """The likeliest factor a + b · flatness for ``model``; b has from ``least`` to all of the counts."""
    flat = cells.flatness
    if cells.most_flatness < 1.01:
        return np.float32(max(seen.sum(), 1) / model.sum()) * np.ones((1, 1), np.float32)
    counts, sky, particles = map(cells.in_rings, (seen, model, model * flat))
    counts, used = np.maximum(counts, 0), sky > 0
    mix = np.linspace(least, 1, 401)
    terms = np.column_stack([(1 - mix) / sky.sum(), mix / particles.sum()]) * max(counts.sum(), 1)
    terms = terms[terms @ [1, cells.most_flatness] > 0.2 * terms.sum(axis=1)]
    best = terms[np.argmax(np.log(terms @ [sky[used], particles[used]]) @ counts[used])]
    return np.float32(best[0]) + np.float32(best[1]) * flat


def _sweep(
    stamps: StampOps, seen: FloatArray, expected: FloatArray, calm: FloatArray | None, psf_cells: float
) -> tuple[FloatArray, bool]:
    """The factor that corrects ``expected`` at every scale, and whether any of it was significant."""
    pyramid = [(seen, expected)]
    quiet = None if calm is None else (calm * seen, calm * expected)
    while max(pyramid[-1][0].shape) > 4:
        quiet = quiet and (halved(quiet[0]), halved(quiet[1]))
        finer = pyramid[-1]
        pyramid.append(
            quiet if quiet and len(pyramid) >= WIDE_DEPTH else (halved(finer[0]), halved(finer[1]))
        )
    gain, structured = np.ones_like(halved(pyramid[-1][0])), False
    for depth in reversed(range(len(pyramid))):
        margin = FINE_MARGINS[depth] if depth < len(FINE_MARGINS) else 0
        gain, significant = stamps.correct(*pyramid[depth], gain, psf_cells / 4**depth, margin)
        structured |= significant
    return gain, structured
