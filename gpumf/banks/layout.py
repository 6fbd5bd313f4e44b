"""Setting images and templates out for a bank's scan."""

from collections.abc import Sequence

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.bank import Bank, Photons, Sites, on_lattice
from gpumf.backends.scene import ZONE, Scene
from gpumf.backends.windows import ranges

# A template is cut at this share of its peak: 3σ for a Gaussian.
STAMP_LEVEL = 0.01
# An image is slot 0, and its reference slot 1.
IMAGE_CLOCKS = np.array([[0.0, 1.0, 1.0]] * 2)
# A reference this many times deeper than an image stands for a known background.
DEPTH = 1e4


def make_bank(stamps: Sequence[FloatArray], shapes: IntArray, clocks: FloatArray) -> Bank:
    """``stamps`` are square and odd, in shares of a source's counts."""
    cut = [np.where(stamp >= STAMP_LEVEL * stamp.max(), stamp, 0) for stamp in stamps]
    radii = np.array([np.abs(np.argwhere(stamp) - len(stamp) // 2).max() for stamp in cut], np.int64)
    half = int(radii.max())
    padded = np.zeros((len(cut), 2 * half + 1, 2 * half + 1))
    for room, stamp, r in zip(padded, cut, radii, strict=True):
        inner, own = (slice(middle - r, middle + r + 1) for middle in (half, len(stamp) // 2))
        room[inner, inner] = stamp[own, own]
    return Bank(on_lattice(padded), radii, np.array(shapes, np.int64).reshape(-1, 5), clocks)


def image_bank(stamps: Sequence[FloatArray], boosts: Sequence[int] = (0,)) -> Bank:
    """A bank with no time in it, with filters for fluxes of these powers of √2 times the threshold."""
    return make_bank(stamps, np.array([[0, 1, 0, 1, boost] for boost in boosts]), IMAGE_CLOCKS)


def visit_photons(counts: FloatArray, total: FloatArray, chance: FloatArray, contrast: FloatArray) -> Photons:
    """Of the ``total`` photons of each pixel, ``counts`` are in the image, where each is by ``chance``."""
    used = np.flatnonzero((total > 0) & (contrast > 0))
    inside = counts.ravel()[used].astype(float)
    count = np.column_stack([inside, total.ravel()[used] - inside]).ravel()
    entry = np.flatnonzero(count)
    pixel, (layers, rows, columns) = used[entry >> 1], counts.shape
    return Photons(
        (layers, rows, columns),
        pixel,
        (entry & 1).astype(np.int32),
        count[entry],
        on_lattice(contrast.ravel()[pixel]),
        chance.ravel()[pixel].astype(float),
    )


def image_photons(
    counts: FloatArray, background: FloatArray, response: FloatArray
) -> tuple[Photons, FloatArray]:
    """Counts on a known background, and the contrast of each pixel."""
    usable = (background > 0) & (response > 0)
    total = np.where(usable, np.ceil(DEPTH * np.maximum(background, counts, dtype=float)), 0)
    contrast = np.divide(response, background, out=np.zeros(counts.shape), where=usable)
    return visit_photons(counts, total, background / np.maximum(total, 1), contrast), contrast


def sites_on(bank: Bank, y: IntArray, x: IntArray, stamp: IntArray, contrast: FloatArray) -> Sites:
    """Sites with the templates ``stamp[site, layer]``, scaled so that ρ is 1 at the best layer's peak."""
    from scipy.ndimage import maximum_filter

    here = contrast[:, y, x]
    if not here.all():  # a site in a gap takes its scale from the pixels around it
        here = np.where(here > 0, here, maximum_filter(contrast, (1, 5, 5))[:, y, x])
    return Sites.at(y, x, stamp, (bank.stamps.max(axis=(1, 2))[stamp] + on_lattice(here.T)).max(axis=1))


def point_sites(
    scene: Scene, bank: Bank, contrast: FloatArray, usable: BoolArray
) -> tuple[Sites, FloatArray]:
    """Sites about a PSF's width apart on the ``usable`` pixels, and that width at each."""
    widths = np.array([template.width for template in scene.templates])[scene.zones].min(axis=0)
    strides = np.maximum((widths + 0.25).astype(int), 1)
    places = []
    for stride in np.unique(strides):
        y, x = (stride * axis for axis in np.nonzero(usable[::stride, ::stride]))
        own = strides[np.minimum(y // ZONE, len(strides) - 1), np.minimum(x // ZONE, strides.shape[1] - 1)]
        places.append((y * scene.shape[1] + x)[own == stride])
    y, x = np.divmod(np.sort(np.concatenate(places)), scene.shape[1])
    stamp = scene.zone_at(y, x).T
    width = np.array([template.width for template in scene.templates])[stamp].min(axis=1)
    return sites_on(bank, y, x, stamp, contrast), width


def in_squares(
    pixel: IntArray, shape: tuple[int, ...], y: IntArray, x: IntArray, half: IntArray
) -> tuple[IntArray, IntArray]:
    """The pairs (i, j) for which the sorted flat ``pixel[j]`` is within ``half[i]`` of place i."""
    layers, rows, columns = shape
    top = np.maximum(y - half, 0)
    height = np.maximum(np.minimum(y + half + 1, rows) - top, 0)
    place, line = ranges(height * layers)
    layer, row = np.divmod(line, height[place])
    origin = (layer * rows + top[place] + row) * columns
    first, last = (
        np.searchsorted(pixel, origin + np.clip(edge, 0, columns)[place]) for edge in (x - half, x + half + 1)
    )
    line, offset = ranges(last - first)
    return place[line], first[line] + offset
