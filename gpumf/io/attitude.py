"""Where a telescope pointed, for how long, and which way its CCDs were read out."""

import math
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray
from gpumf.io import headers
from gpumf.io.grid import Grid
from gpumf.io.instruments import Instrument

# Chandra's science module is above this height in mm when ACIS-S, not ACIS-I, is on the axis.
# The chips of ACIS-S are read out at right angles to those of ACIS-I.
ACIS_S_HEIGHT = -210.0
# Events follow their chip to within this share of its size, unless the roll changed.
STEADY_ROLL = 0.1
# An optical axis further off than this many degrees is a blank in the header.
FAR_OFF = 10.0


def pointing(header: Any, grid: Grid) -> tuple[float, float] | None:
    """RA and Dec of the optical axis."""
    for suffix in ("PNT", "NOM"):
        ra, dec = headers.number(header, f"RA_{suffix}"), headers.number(header, f"DEC_{suffix}")
        if ra is None or dec is None or abs(dec) > 90 or (ra, dec) == (0, 0) or grid.pixel_scale is None:
            continue
        x, y = grid.from_sky(ra, dec)
        if math.dist((x, y), grid.centre) < max(grid.shape) + FAR_OFF * 3600 / grid.pixel_scale:
            return ra, dec
    return None


def live_time(header: Any) -> float | None:
    seconds = headers.number(header, "EXPOSURE", "LIVETIME", "ONTIME", "EXPTIME")
    return seconds if seconds and seconds > 0 else None


def node(header: Any, instrument: Instrument | None) -> float | None:
    """The position angle in degrees of the line from the axis along which the PSF is drawn out."""
    roll = headers.number(header, "ROLL_PNT", "ROLL_NOM")
    # Merged visits may keep the roll of one of them.
    if roll is None or headers.text(header, "OBS_ID").lower() == "merged":
        return None
    return None if instrument is None or instrument.node is None else instrument.node - roll


def readout_from_roll(header: Any, instrument: Instrument | None) -> float | None:
    """The position angle of the readout, in degrees from north through east."""
    if instrument is None or instrument.roll is None:
        return None
    key, sign, offset = instrument.roll
    roll = headers.number(header, key)
    if roll is None:
        return None
    if instrument.camera == "ACIS":
        height = headers.number(header, "SIM_Z")
        chips = headers.text(header, "DETNAM").partition("-")[2]
        offset += 90 * (height > ACIS_S_HEIGHT if height is not None else not {"0", "1"} & set(chips))
    return sign * roll + offset - 90


def readout_from_events(
    x: FloatArray, y: FloatArray, across: FloatArray, along: FloatArray, chip: FloatArray
) -> tuple[float, float] | None:
    """The step in x and y of one step along the readout, on the chip with the most events."""
    chips, events = np.unique(chip, return_counts=True)
    if not len(chips) or events.max() < 30:
        return None
    on = chip == chips[events.argmax()]
    design = np.column_stack([across[on], along[on], np.ones(on.sum())]).astype(float)
    sky = np.column_stack([x[on], y[on]]).astype(float)
    steps, _, rank, _ = np.linalg.lstsq(design, sky)
    if rank < 3 or np.std(sky - design @ steps) > STEADY_ROLL * np.std(sky, axis=0).max():
        return None
    return float(steps[1, 0]), float(steps[1, 1])


def position_angle(grid: Grid, x: float, y: float, step: tuple[float, float]) -> float:
    """A step from a pixel, in degrees from north through east."""
    north, east = _compass(grid, x, y)
    return math.degrees(math.atan2(np.dot(step, east), np.dot(step, north)))


def direction_on(grid: Grid, angle: float | None) -> float | None:
    """A position angle as radians from +x toward +y."""
    if angle is None or grid.wcs is None:
        return None
    north, east = _compass(grid, *grid.centre)
    x, y = math.cos(math.radians(angle)) * north + math.sin(math.radians(angle)) * east
    return math.atan2(y, x)


def _compass(grid: Grid, x: float, y: float) -> tuple[FloatArray, FloatArray]:
    """Unit vectors in pixels toward north and east."""
    ra, dec = grid.to_icrs(x, y)
    tiny = 1e-5
    there = np.array(grid.from_sky(np.array([ra, ra, ra + tiny]), np.array([dec, dec + tiny, dec])))
    north, east = (there[:, 1:] - there[:, :1]).T
    return north / np.hypot(*north), east / np.hypot(*east)
