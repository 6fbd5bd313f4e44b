"""Screens as the scanning kernels take them: each filter also in separable terms, and on binned pixels."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numba_backend.packing import padded_rows
from gpumf.backends.numba_backend.separable import separable_terms
from gpumf.backends.scene import Screen

# The terms left out of a filter may change S by this share of its noise.
RANK_ERROR = 0.04
# Pixels are binned as far as that changes S at a peak by this share of its noise, RMS.
BINNING_ERROR = 0.27
BINS = (16, 8, 4, 2)


class Screens(NamedTuple):
    """Offsets are into ``values``, for each [screen, layer]. Rows are padded to whole vectors."""

    values: FloatArray
    radius: IntArray  # [screen]
    bin: IntArray  # [screen]: the side of the blocks on which the filter is still smooth; may be 1
    binned_share: FloatArray  # [screen]: of S at a peak, that its block keeps
    filter: IntArray
    flipped: IntArray  # what one photon adds to S around it
    terms: IntArray  # for each term, a row of taps down and a row of taps across
    binned_terms: IntArray
    rank: IntArray
    binned_rank: IntArray
    total: FloatArray  # of the weights
    spread: FloatArray  # [screen, node]
    level: FloatArray


class Binning(NamedTuple):
    """Where S peaks, the score of the block that holds it is ``kept`` · S, give or take ``scatter`` · √V."""

    side: int
    filters: FloatArray
    kept: float
    scatter: float


@lru_cache(maxsize=1024)
def binning_of(screen: Screen, tile: int) -> Binning:
    weights = screen.filters.astype(float)
    r, power = weights.shape[-1] // 2, np.sum(weights**2, axis=(1, 2))
    for side in (side for side in BINS if tile % side == 0 and 2 * side <= r):
        blocks = -(-r // side)
        offsets = side * np.arange(-blocks, blocks + 1)[:, None] - np.arange(-r, r + 1)
        # The mean over a block's pixels of their weights on another block.
        tent = np.maximum(side - np.abs(offsets), 0) / side**2
        binned = tent @ weights @ tent.T
        # The weights that the blocks have for the pixel in the corner of one, and the variation within them.
        box = ((offsets <= 0) & (offsets > -side)) / side
        corner = box @ weights @ box.T
        with np.errstate(invalid="ignore"):
            kept = np.nanmin(side**2 * np.sum(binned * corner, axis=(1, 2)) / power, initial=1)
            scatter = np.nanmax(np.sqrt(1 - side**2 * np.sum(corner**2, axis=(1, 2)) / power), initial=0)
        if scatter < BINNING_ERROR:
            return Binning(side, binned, float(kept), float(scatter))
    return Binning(1, weights[:, :1, :1], 1.0, 0.0)


def _separable(weights: FloatArray) -> FloatArray:
    """Terms [term, down or across, tap] that add up to the filter."""
    power = np.sum(weights**2)
    for all_terms in (False, True):
        down, across = separable_terms(weights, all_terms)
        enough = np.append(0, np.cumsum(np.sum(down**2, axis=1))) >= (1 - RANK_ERROR**2) * power
        if enough.any():
            break
    return np.stack([down, across], axis=1)[: int(np.argmax(enough))]


@lru_cache(maxsize=1024)
def _blocks(screen: Screen, tile: int) -> list[FloatArray]:
    blocks: list[FloatArray] = []
    for weights, binned in zip(screen.filters, binning_of(screen, tile).filters, strict=True):
        blocks += map(
            padded_rows, (weights, weights[::-1, ::-1], _separable(weights.astype(float)), _separable(binned))
        )
    return blocks


@lru_cache(maxsize=8)
def pack_screens(screens: tuple[Screen, ...], tile: int) -> Screens:
    blocks = [block for screen in screens for block in _blocks(screen, tile)]
    sizes = np.array([(block.size, len(block)) for block in blocks], np.int64)
    sizes[:, 0] = np.cumsum(sizes[:, 0]) - sizes[:, 0]
    offsets, lengths = sizes.reshape(len(screens), -1, 4, 2).transpose(3, 2, 0, 1).copy()
    return Screens(
        np.concatenate([block.ravel() for block in blocks]),
        np.array([screen.filters.shape[-1] // 2 for screen in screens], np.int64),
        np.array([binning_of(screen, tile).side for screen in screens], np.int64),
        np.array([binning_of(screen, tile).kept for screen in screens], float),
        offsets[0], offsets[1], offsets[2], offsets[3], lengths[2], lengths[3],
        np.array([screen.filters.sum(axis=(1, 2)) for screen in screens], float),
        np.array([screen.spread for screen in screens], float),
        np.array([screen.level for screen in screens], float),
    )  # fmt: skip
