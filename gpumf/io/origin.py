"""Where an observation came from, and what was assumed on the way."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpumf.io.events import Events
    from gpumf.io.instruments import Instrument


@dataclass(frozen=True, eq=False)
class Origin:
    name: str = "the counts image"
    instrument: "Instrument | None" = None
    pointing: tuple[float, float] | None = None  # ICRS degrees of the optical axis
    live_time: float | None = None  # seconds
    readout: float | None = None  # position angle of a CCD's streaks, degrees
    node: float | None = None  # position angle in degrees of `gpumf.psf.recipe.Setting.node`
    physical: tuple[float, float, float, float] | None = None  # see `gpumf.io.images.physical`
    events: "Events | None" = None
    exposure_unit: str | None = None  # None without an exposure, empty if it has no unit
    notes: tuple[str, ...] = ()
    inputs: tuple[tuple[str, str], ...] = ()
