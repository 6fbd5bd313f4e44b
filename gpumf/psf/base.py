"""What every PSF can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.template import Template
from gpumf.errors import InputError

# The filter of a wider PSF costs more than binning the image would lose.
MAX_RADIUS = 512


class PSF(ABC):
    """The image of a point source of one count. Instances are immutable and hashable."""

    def in_pixels(self, pixel_scale: float | None) -> "PSF":
        """This PSF with its sizes in pixels of ``pixel_scale`` arcsec (None where there is no WCS)."""
        return self

    @abstractmethod
    def stamp(self) -> FloatArray:
        """Share of the counts in each pixel around the centre. Every side is odd."""

    @abstractmethod
    def template(self) -> Template:
        """The form in which the backends place this PSF between pixels."""


@dataclass(frozen=True)
class Zones:
    """Which of a few PSFs holds at each of many positions."""

    psfs: tuple[PSF, ...]
    index: IntArray

    @classmethod
    def used(cls, psfs: tuple[PSF, ...], index: IntArray) -> "Zones":
        """Only the PSFs that are needed, since each costs a template and a threshold."""
        used, inverse = np.unique(index, return_inverse=True)
        return cls(tuple(psfs[number] for number in used), inverse.reshape(np.shape(index)))


class FieldPSF(ABC):
    """A PSF that changes over the image, with its sizes in pixels."""

    @abstractmethod
    def zones(self, x: FloatArray, y: FloatArray) -> Zones:
        """The PSFs at pixel positions ``x``, ``y``, and no others; the index has their shape.

        Neighbouring PSFs should differ by a few percent in size, and number dozens, not thousands.
        """


def checked_size(size: Any, name: str) -> Any:
    """A positive size: a float in pixels, or an angular Quantity. Text may be either."""
    if isinstance(size, str):
        size = _parsed_size(size, name)
    if hasattr(size, "unit"):
        if size.unit.physical_type == "angle":
            value = size.value
        elif str(size.unit) in ("pix", ""):
            size = value = size.value
        else:
            raise InputError(f"{name} must be in pixels or an angle, not {size}")
    else:
        value = size
    try:
        number = float(value) if np.ndim(value) == 0 else np.nan
    except (TypeError, ValueError):
        number = np.nan
    if not 0 < number < np.inf:
        raise InputError(f"{name} must be a positive number, not {size}")
    return size if hasattr(size, "unit") else number


def _parsed_size(text: str, name: str) -> Any:
    try:
        return float(text)
    except ValueError:
        from astropy.units import Quantity

    spelled = text.strip().lower().replace("″", "arcsec").replace('"', "arcsec").replace("''", "arcsec")
    spelled = spelled.replace("′", "arcmin").replace("'", "arcmin").replace("px", "pix")
    try:
        return Quantity(spelled)
    except (TypeError, ValueError):
        raise InputError(f"{name} {text!r} is not a size; write it like 2 or 6.18arcsec") from None


def size_in_pixels(size: Any, pixel_scale: float | None, name: str) -> float:
    """A size from `checked_size` in pixels of ``pixel_scale`` arcsec."""
    if not hasattr(size, "unit"):
        return float(size)
    if pixel_scale is None:
        raise InputError(f"{name} is an angle ({size}), but there is no WCS; give it in pixels")
    return float(size.to_value("arcsec")) / pixel_scale


def size_text(size: Any) -> str:
    """A size as a user would type it."""
    return f"{size.value:g}{size.unit}" if hasattr(size, "unit") else f"{size:g}"
