"""From counts to peaks one strip at a time, so that no score leaves the cache."""

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.numba_backend.binned import scan_binned
from gpumf.backends.numba_backend.filtering import (
    add_separable,
    copy_excess,
    list_photons,
    scatter,
    share_lit,
)
from gpumf.backends.numba_backend.jit import inline, lean, vector_kernel
from gpumf.backends.numba_backend.packing import Images, images_of
from gpumf.backends.numba_backend.patches import Frame, clear, floats, frame_of
from gpumf.backends.numba_backend.peaks import pick_peaks
from gpumf.backends.numba_backend.screens import Screens, binning_of, pack_screens
from gpumf.backends.numba_backend.simd import LANES, padded
from gpumf.backends.numba_backend.threads import share_out
from gpumf.backends.scene import ScanPlan, Scene

# Tiles with the same screen are joined side by side up to this width.
STRIP_WIDTH = 1024
# Costs in processor cycles, measured roughly, that choose the algorithm for each strip.
PHOTON_CYCLES = 30  # to find one, and then for each vector of its filter:
SCATTER_CYCLES = 6
TAP_CYCLES = 0.15  # for each pixel, tap and term of a separable filter, both ways
FFT_CYCLES = 50  # for each pixel, halo included
COPY_CYCLES = 0.5
# The score of a block of pixels may be off by this many times its scatter. If that lowers the floor below
# this many σ, it lets through more peaks than binning saves.
BINNING_MARGIN = 2.0
LEAST_BINNED_FLOOR = 2.5


def find_peaks(scene: Scene, plan: ScanPlan) -> IntArray:
    if not plan.screens:
        return np.zeros((0, 2), np.int64)
    strips, floors = _strips(scene, plan)
    images, screens = images_of(scene), pack_screens(plan.screens, plan.tile)
    slacks = _slacks(plan, strips[:, 4], floors)
    wants_fft = np.zeros(len(strips), bool)
    peaks = share_out(_scan, len(strips), images, screens, strips, floors, slacks, wants_fft, task="scanning")
    if wants_fft.any():
        from gpumf.backends.numba_backend.wide import scan_by_fft

        peaks += scan_by_fft(images, screens, plan, strips[wants_fft], floors[wants_fft])
    return np.concatenate(peaks)


def _strips(scene: Scene, plan: ScanPlan) -> tuple[IntArray, FloatArray]:
    """Rows (top, bottom, left, right, kind), and the floor of each."""
    kinds, columns = plan.kinds, plan.kinds.shape[1]
    opens = np.diff(kinds, axis=1, prepend=-2) != 0
    opens[:, :: max(STRIP_WIDTH // plan.tile, 1)] = True
    opens[:, 1:] |= np.abs(np.diff(plan.floors, axis=1)) > 0.2 * np.abs(plan.floors[:, 1:])
    first = np.flatnonzero(opens)
    top, left = first // columns * plan.tile, first % columns * plan.tile
    right = np.minimum(left + np.diff(first, append=kinds.size) * plan.tile, scene.shape[1])
    strips = np.column_stack(
        [top, np.minimum(top + plan.tile, scene.shape[0]), left, right, kinds.flat[first]]
    )
    used = strips[:, 4] >= 0
    return strips[used].astype(np.int64), np.minimum.reduceat(plan.floors.ravel(), first)[used].astype(float)


def _slacks(plan: ScanPlan, kinds: IntArray, floors: FloatArray) -> FloatArray:
    """How far the score of a block may be off in each strip; zero where it must not be binned."""
    slacks = np.zeros(len(floors))
    for kind, screen in enumerate(plan.screens):
        binning = binning_of(screen, plan.tile)
        if binning.side > 1:
            here = kinds == kind
            noise = np.interp(floors[here], screen.level, screen.spread)
            slack = BINNING_MARGIN * binning.scatter * noise
            slacks[here] = slack * (binning.kept * floors[here] - slack > LEAST_BINNED_FLOOR * noise)
    return slacks


@vector_kernel
def _scan(
    first: int, last: int, images: Images, screens: Screens,
    strips: IntArray, floors: FloatArray, slacks: FloatArray, wants_fft: BoolArray,
) -> IntArray:  # fmt: skip
    rows = columns = widest = side = 0
    for n in range(first, last):
        rows, columns = max(rows, strips[n, 1] - strips[n, 0]), max(columns, strips[n, 3] - strips[n, 2])
        widest, side = max(widest, screens.radius[strips[n, 4]]), max(side, screens.bin[strips[n, 4]])
    halo_size = (rows + 2 * widest + 2) * padded(columns + 2 * widest + 2)
    score = floats((rows + 2) * (padded(columns) + 2 * padded(2 * widest + 1) + LANES))
    excess, line = floats(halo_size), floats(columns + 2 * widest + (LANES + 3) * side)
    photons = np.empty((halo_size // 4 + 1, 3), np.int64)
    room = (rows + 1) * (columns + 1) // 4 + 1
    peaks, found = np.empty((2 * room, 2), np.int64), 0
    for n in range(first, last):
        kind, floor = strips[n, 4], floors[n]
        strip = frame_of(strips[n, 0], strips[n, 1], strips[n, 2], strips[n, 3])
        if found + room > len(peaks):
            peaks = np.concatenate((peaks, peaks))
        if slacks[n] > 0 and _is_dense(images, screens, kind, strip):
            found += scan_binned(
                images, screens, kind, floor, slacks[n], strip, excess, line, score, peaks[found:]
            )
            continue
        margin = padded(2 * screens.radius[kind] + 1)
        pitch = strip.pitch + 2 * margin + LANES
        origin = pitch + margin
        wants_fft[n] = not _score(
            images, screens, kind, floor, strip, photons, excess, line, score, origin, pitch
        )
        if not wants_fft[n]:
            found += pick_peaks(images, screens, kind, floor, strip, score, origin, pitch, peaks[found:])
    return peaks[:found].copy()


@inline
def _photon_cycles(r: int) -> float:
    return PHOTON_CYCLES + SCATTER_CYCLES * (2 * r + 1) * padded(2 * r + 1) / LANES


@lean
def _is_dense(images: Images, screens: Screens, kind: int, strip: Frame) -> bool:
    """Whether binning the strip is quicker than scattering its photons."""
    r, side = screens.radius[kind], screens.bin[kind]
    scattering = binning = 0.0
    for layer in range(len(images.counts)):
        scattering += share_lit(images, layer, strip) * _photon_cycles(r)
        binning += TAP_CYCLES * screens.binned_rank[kind, layer] * (2 * r / side + 1) / side**2
    return scattering > binning


@lean
def _score(
    images: Images, screens: Screens, kind: int, floor: float, strip: Frame,
    photons: IntArray, excess: FloatArray, line: FloatArray, score: FloatArray, origin: int, pitch: int,
) -> bool:  # fmt: skip
    """Fill in the strip's ``score``, unless an FFT would be quicker."""
    r, values, layers = screens.radius[kind], screens.values, len(images.counts)
    halo = frame_of(strip.top - r, strip.top + strip.rows + r, strip.left - r, strip.left + strip.columns + r)
    clear(score, 0, (strip.rows + 2) * pitch)
    for layer in range(layers):
        rank = screens.rank[kind, layer]
        if rank == 0:
            continue
        separable = TAP_CYCLES * rank * (2 * r + 1) * strip.plane + COPY_CYCLES * halo.plane
        fft = FFT_CYCLES * halo.plane
        # Scattering takes no background off, which must be small beside the floor or it moves peaks.
        most = min(
            min(separable, fft) / _photon_cycles(r),
            floor * halo.plane / (layers * screens.total[kind, layer]),
        )
        count = -1
        if share_lit(images, layer, strip) * halo.plane < 2 * most:
            count = list_photons(images, layer, halo, photons, min(int(most), len(photons)))
        if count >= 0:
            scatter(photons[:count], values, screens.flipped[kind, layer], r, strip, score, origin, pitch)
        elif separable < fft:
            copy_excess(images, layer, halo, excess)
            add_separable(
                excess, halo, values, screens.terms[kind, layer], rank, r, line, score, origin, pitch
            )
        else:
            return False
    return True
