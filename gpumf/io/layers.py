"""The planes of an observation as the detector's layers."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.errors import InputError
from gpumf.io import pixels
from gpumf.io.attitude import direction_on
from gpumf.io.grid import Grid
from gpumf.io.joint import Planes, grid_of
from gpumf.io.psfs import built
from gpumf.layer import Layer
from gpumf.observation import Observation
from gpumf.psf.recipe import Setting
from gpumf.psf.tabulated import ProfileTable


def frames_summed(observation: Observation) -> Observation:
    """A cube whose planes nothing tells apart, such as the frames of a film, as one image.

    The sum is then the optimal coadd. Any other observation is returned as it is.
    """
    counts, origin = observation.counts, observation._origin
    if (
        counts.ndim == 2
        or observation._bands is not None
        or any(isinstance(value, tuple) for value in (observation.psf, observation.weight))
        or any(map(pixels.is_cube, (observation.background, observation.exposure)))
    ):
        return observation
    valid = observation.valid
    if valid is not None and valid.ndim == 3:
        # A frame that is blank all over is just missing.
        frames = valid.any(axis=(1, 2))
        counts, valid = counts[frames], np.asarray(valid[frames].all(axis=0))
    note = f"the {len(counts)} planes of {origin.name} have no energies, and were summed"
    return observation._with(
        note,
        counts=pixels.checked_counts(counts.sum(axis=0, dtype=np.int64), origin.name)[0],
        background=None if observation.background is None else observation.background * len(counts),
        valid=valid,
    )


def layers_of(
    observation: Observation, planes: Planes, grid: Grid, weights: FloatArray, index: float
) -> list[Layer]:
    own, origin = grid_of(observation), observation._origin
    if (
        len(weights) > 1
        and pixels.is_image(observation.background)
        and not pixels.is_cube(observation.background)
    ):
        raise InputError(
            f"{origin.name} has {len(weights)} bands but one background image; give one for each, as a cube"
        )
    readout, node = direction_on(grid, origin.readout), direction_on(grid, origin.node)
    axis = _optical_axis(observation, own)
    layers = []
    for plane, weight in enumerate(weights):
        band = observation._bands[plane] if observation._bands else None
        if origin.events is not None:
            energies = origin.events.typical_energies(band)
        else:
            energies = None if band is None else band.energies(index)
        psf = observation.psf[plane] if isinstance(observation.psf, tuple) else observation.psf
        if energies is None and isinstance(psf, ProfileTable) and len(psf.energies) > 1:
            message = (
                f"the PSF ({psf}) depends on energy, but {origin.name} has no band; give its energy range"
            )
            raise InputError(message)
        exposure = _plane(planes.exposure, plane)
        if exposure is not None and np.ndim(exposure) == 0:
            exposure = np.full(grid.shape, exposure, np.float32)
        layer = Layer(
            counts=_plane(planes.counts, plane, grid.shape),
            psf=built(psf, Setting(grid, own, energies, axis, node)),
            background=_collapsed(_plane(planes.background, plane)),
            exposure=exposure,
            valid=_plane(planes.valid, plane, grid.shape),
            weight=float(weight),
            readout_angle=readout and readout % np.pi,
        )
        layers.append(layer)
    return layers


def _optical_axis(observation: Observation, grid: Grid) -> tuple[float, float] | None:
    """The middle of a round field that is seen whole; otherwise what the header says."""
    origin = observation._origin
    maps: list[Any] = list(
        filter(pixels.is_image, (observation.exposure, observation.background, observation.valid))
    )
    if not (maps and origin.instrument and origin.instrument.disc and grid.pixel_scale):
        return origin.pointing
    seen = maps[0].reshape(-1, *grid.shape)[0, ::4, ::4]
    y, x = np.nonzero(seen > 0.1 * seen.max())
    radius = np.sqrt(len(x) / np.pi) * 4 * grid.pixel_scale / 60
    if abs(radius / origin.instrument.disc - 1) > 0.1:
        return origin.pointing
    ra, dec = grid.to_icrs(4 * x.mean(), 4 * y.mean())
    return float(ra), float(dec)


def _plane(values: Any, plane: int, shape: tuple[int, int] | None = None) -> Any:
    """One plane of a cube. Unless it must have ``shape``, a plane of one pixel is a number."""
    values = values[plane] if np.ndim(values) == 3 else values
    return float(values.item()) if shape is None and np.shape(values) == (1, 1) else values


def _collapsed(background: Any) -> Any:
    """A map that is the same everywhere as a number, which the detector is much quicker with."""
    if np.ndim(background) == 0:
        return background
    first = background.flat[0]
    constant = first > 0 and all(
        (background[rows] == first).all() for rows in pixels.chunks(background.shape)
    )
    return float(first) if constant else background


def layer_names(observations: Sequence[Observation]) -> tuple[str, ...]:
    names = []
    for one in observations:
        name = os.path.basename(one._origin.name)
        if one._bands is not None:
            names += [f"{name} {band}" for band in one._bands]
        elif one.counts.ndim == 3:
            names += [f"{name} plane {plane + 1}" for plane in range(len(one.counts))]
        else:
            names.append(name)
    return tuple(names)
