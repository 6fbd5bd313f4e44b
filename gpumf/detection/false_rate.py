"""Between ``pfa`` and the expected number of false sources in a whole scene."""

import numpy as np

from gpumf.arrays import IntArray
from gpumf.detection.tiling import Tiling
from gpumf.stats.sky import Sky, threshold_of
from gpumf.stats.trials import clumps_per_pixel

# Tiles that are simulated, to stand for all the rest; more where the null is lumpy or the PSF varies.
SAMPLES = 3
MORE_SAMPLES = 8
# A null is lumpy if its threshold achieves less than this share of the rate asked for.
LUMPY = 0.85
# Above this, clumps merge into each other and their number is no longer in proportion.
MAX_PFA = 0.01
MIN_PFA = 1e-100
# In a lumpy null the count rises in steps; this many rates are tried to find the last step within the target.
SEARCH_ROUNDS = 7
NEAR_ENOUGH = 0.9
# A count that is only reported, and sets nothing, makes do with this many times fewer draws.
HASTE = 3
# Draws that are shared among more skies than this give too few clumps. A lumpy null takes many rounds, and
# has to make do.
MOST_SHARING = 5


def _rough_clumps(sky: Sky) -> float:
    return 1 / (0.6 + 1.3 * sky.width**2)


def sample_tiles(tiling: Tiling, count: int) -> tuple[IntArray, float]:
    """Flat indices of tiles that each stand for an equal share of the trials, by PSF width and background.

    Also the rough number of trials in the whole scene.
    """
    tiles = np.flatnonzero(tiling.kinds >= 0)
    clumps = np.array([_rough_clumps(sky) for sky in tiling.skies])[tiling.kinds.flat[tiles]]
    order = np.lexsort((tiling.background.sum(axis=0).flat[tiles], -clumps))
    below = np.cumsum((tiling.area.flat[tiles] * clumps)[order])
    return tiles[order[np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])]], below[-1]


def rough_pfa(tiling: Tiling, false_sources: float) -> float:
    """Good to a factor of two, with no simulation."""
    trials = float(tiling.sky_areas() @ [_rough_clumps(sky) for sky in tiling.skies])
    return float(np.clip(false_sources / max(trials, 1), MIN_PFA, MAX_PFA))


def _rounded(pfa: float) -> float:
    """The trials change slowly with the rate, so nearby rates share one simulation."""
    return float(np.exp(np.rint(np.log(min(pfa, MAX_PFA)))))


def _is_lumpy(tiling: Tiling, pfa: float) -> bool:
    rates = _rounded(pfa) * np.exp([-1, 0, 1])
    skies = {tiling.skies[tiling.kinds.flat[tile]] for tile in sample_tiles(tiling, SAMPLES)[0]}
    return any(threshold_of(sky, rate).pfa < LUMPY * rate for sky in skies for rate in rates)


def _count(tiling: Tiling, pfa: float, lumpy: bool, haste: int = 1) -> float:
    # Among the many skies of a varying PSF some are always a little lumpy, and rounding them would hide it.
    varies = len({sky.templates for sky in tiling.skies}) > SAMPLES
    closely = lumpy or varies
    tiles, trials = sample_tiles(tiling, MORE_SAMPLES if closely else SAMPLES)
    skies = [tiling.own_sky(tile) if closely else tiling.skies[tiling.kinds.flat[tile]] for tile in tiles]
    among = haste * len(set(skies))
    if varies and not lumpy:
        among = min(among, MOST_SHARING)
    shares = []
    for sky in skies:
        achieved = threshold_of(sky, pfa).pfa if closely else pfa
        clumps = clumps_per_pixel(sky, min(pfa, MAX_PFA) if closely else _rounded(pfa), among)
        shares.append(achieved * clumps / _rough_clumps(sky))
    return float(trials * np.mean(shares))


def expected_false(tiling: Tiling, pfa: float) -> float:
    return _count(tiling, pfa, _is_lumpy(tiling, pfa), HASTE) if tiling.skies else 0.0


def pfa_for(tiling: Tiling, false_sources: float) -> tuple[float, float]:
    """The ``pfa`` that comes nearest to ``false_sources`` without exceeding it, and the number it gives."""
    pfa = rough_pfa(tiling, false_sources)
    if not tiling.skies:
        return pfa, 0.0
    if not _is_lumpy(tiling, pfa):
        for haste in (2 * HASTE, 1):
            trials = _count(tiling, pfa, False, haste) / pfa
            pfa = float(np.clip(false_sources / trials, MIN_PFA, MAX_PFA))
        return pfa, min(pfa * trials, false_sources)
    safe, expected, unsafe = 0.0, 0.0, np.inf
    for attempt in range(10 * SEARCH_ROUNDS):
        count = _count(tiling, pfa, True, 2)
        if count > false_sources and pfa > MIN_PFA:
            unsafe = pfa
        else:
            safe, expected = pfa, count
            if count > NEAR_ENOUGH * false_sources or pfa == MAX_PFA:
                break
        if safe and attempt + 1 >= SEARCH_ROUNDS:
            break
        if safe and unsafe < np.inf:
            pfa = float(np.sqrt(safe * unsafe))
        else:
            step = np.clip(0.96 * false_sources / max(count, MIN_PFA), 0.1, 4)
            pfa = float(np.clip(pfa * step, MIN_PFA, MAX_PFA))
    # Keep clear of the next step, which positions at an edge, with their smaller nulls, would reach first.
    tiles = sample_tiles(tiling, MORE_SAMPLES)[0]
    achieved = max(threshold_of(tiling.own_sky(tile), safe).pfa for tile in tiles)
    return float(np.sqrt(safe * achieved)), expected
