"""An Observation from an image, a cube or a gammapy dataset."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpumf.errors import InputError
from gpumf.io import attitude, pixels
from gpumf.io.energy import Band, filtered_band, parse_bands, stored_bands
from gpumf.io.fits_files import FitsFile
from gpumf.io.given_maps import is_region, stored_map
from gpumf.io.images import image_hdu, physical, read_image
from gpumf.io.inferred import with_footprint, within_cut
from gpumf.io.instrument_psfs import default_psf
from gpumf.io.instruments import identify
from gpumf.io.options import Options
from gpumf.io.origin import Origin
from gpumf.io.rebinning import in_bands, rebinned
from gpumf.observation import Observation

# The HDUs of a gammapy dataset that stand in for options.
DATASET = {"background": "BACKGROUND", "exposure": "EXPOSURE", "valid": "MASK_SAFE"}


def image_observation(file: FitsFile, options: Options) -> Observation:
    image = read_image(file, image_hdu(file, "COUNTS", "SCI"))
    name, header, instrument = file.name, image.header, identify(image.header)
    counts, known = pixels.checked_counts(image.pixels, name)
    notes = []
    if options.psf is None:
        psf, note = default_psf(file, header, name)
        options, notes = replace(options, psf=psf), [note]
    stored = _dataset_maps(file, options)
    if stored:
        notes.append(f"using these from {name} itself: {', '.join(DATASET[role] for role in stored)}")
    wanted, bands = (
        parse_bands(options.energy),
        stored_bands(file, header, len(counts) if counts.ndim == 3 else 1),
    )
    if not wanted and not bands and counts.ndim == 2:
        bands = filtered_band(header, instrument.energy if instrument else None)
    if wanted and (counts.ndim == 2 or not bands):
        _check_label(wanted, bands, name)
        notes.append(f"{name} is already binned, so energy only names its band, and cuts nothing")
        wanted, bands = None, wanted
    origin = Origin(
        name,
        instrument,
        attitude.pointing(header, image.grid),
        attitude.live_time(header),
        attitude.readout_from_roll(header, instrument),
        attitude.node(header, instrument),
        physical(header),
        notes=tuple(notes),
    )
    given = replace(options, wcs=options.wcs or image.grid.wcs, energy=bands, bin=None, **stored).given()
    if wanted:
        given.pop("weight", None)
    observation = Observation(counts, **given, _origin=origin, _known=known)
    if wanted:
        observation = in_bands(observation, wanted, options.weight)
    if options.bin is not None:
        observation = rebinned(observation, options.bin)
    unmasked = options.valid is None or is_region(options.valid)
    if not unmasked or observation.background is not None:
        return observation
    confined = within_cut if pixels.is_image(observation.exposure) else with_footprint
    return confined(observation, observation.counts)


def _dataset_maps(file: FitsFile, options: Options) -> dict[str, Any]:
    """The maps beside a COUNTS HDU that no option replaces."""
    if file.chosen is not None or file.find("COUNTS") is None:
        return {}
    hdus = {role: file.find(name) for role, name in DATASET.items() if getattr(options, role) is None}
    return {
        role: stored_map(replace(file, name=f"{file.name}[{hdu.name}]"), hdu, role)
        for role, hdu in hdus.items()
        if hdu is not None and hdu.is_image and hdu.shape
    }


def _check_label(wanted: tuple[Band, ...], bands: tuple[Band, ...] | None, name: str) -> None:
    if bands and not np.allclose([wanted[0].low, wanted[0].high], [bands[0].low, bands[0].high], rtol=0.01):
        raise InputError(
            f"{name} is an image at {bands[0]}, which cannot be cut to {wanted[0]}; use its events"
        )
