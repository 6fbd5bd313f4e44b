"""What a header says, however loosely it is written."""

import math
import re
import warnings
from typing import Any

import numpy as np

from gpumf.errors import GpumfWarning, InputError

# Pixels whose sides differ by more than this share make a round PSF visibly wrong.
SQUARE = 0.02
# A reference pixel or angle this large is a placeholder.
ABSURD = 1e9
_ANGLES = {"deg": "deg", "arcs": "arcsec", "arcm": "arcmin", "rad": "rad", "mas": "mas"}
_SIP = re.compile(r"[AB]P?_(ORDER|\d+_\d+)")


def text(header: Any, *keys: str) -> str:
    """The first of these keywords that has a value, as text; empty if none has."""
    from astropy.io.fits import VerifyError

    for key in keys:
        try:
            value = header.get(key)
        except VerifyError:
            header.cards[key].verify("silentfix+ignore")
            value = header.get(key)
        if isinstance(value, str | int | float) and str(value).strip():
            return str(value).strip()
    return ""


def number(header: Any, *keys: str) -> float | None:
    """The first of these keywords that holds a number, even one written as text."""
    for key in keys:
        try:
            value = float(text(header, key).upper().lstrip("JB").replace("D", "E"))
        except ValueError:
            continue
        if math.isfinite(value):
            return value
    return None


def unit_text(spelled: str) -> str:
    """A unit as astropy writes it; empty if it is no unit."""
    from astropy.units import Unit

    plain = re.sub(r"\bsec(ond)?s?\b", "s", spelled.lower())
    for attempt in (plain, spelled):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return str(Unit(attempt))
        except ValueError:
            continue
    return ""


def angle_unit(spelled: str, default: str = "deg") -> str:
    return next((unit for start, unit in _ANGLES.items() if spelled.lower().startswith(start)), default)


def image_wcs(header: Any, axes: tuple[int, int], name: str) -> Any:
    """The WCS of the two FITS ``axes`` that are x and y, or None if they are not on the sky."""
    cards: dict[str, Any] = {}
    for i, axis in enumerate(axes, 1):
        cards[f"CTYPE{i}"] = text(header, f"CTYPE{axis}")
        cards[f"CUNIT{i}"] = angle_unit(text(header, f"CUNIT{axis}"))
        for key in ("CRPIX", "CRVAL", "CDELT", "CROTA"):
            cards[f"{key}{i}"] = number(header, f"{key}{axis}")
        for j, other in enumerate(axes, 1):
            cards[f"CD{i}_{j}"] = number(header, f"CD{axis}_{other}")
            cards[f"PC{i}_{j}"] = number(header, f"PC{axis}_{other}", f"PC{axis:03}{other:03}")
    for key in header:
        if _SIP.fullmatch(key) or re.fullmatch(r"PV[12]_\d+", key):
            cards[key] = header[key]
    return sky_wcs(cards, header, name)


def column_wcs(header: Any, columns: tuple[int, int], name: str) -> Any:
    """The WCS of an event list's X and Y columns, which are numbered from 1, or None."""
    cards: dict[str, Any] = {}
    for i, (column, axis) in enumerate(zip(columns, "XY", strict=True), 1):
        cards[f"CTYPE{i}"] = text(header, f"TCTYP{column}", f"TCTY{column}", f"REF{axis}CTYP")
        cards[f"CUNIT{i}"] = angle_unit(text(header, f"TCUNI{column}"))
        for key, short in (("CRPIX", "CRPX"), ("CRVAL", "CRVL"), ("CDELT", "CDLT"), ("CROTA", "CROT")):
            cards[f"{key}{i}"] = number(header, f"T{short}{column}", f"REF{axis}{short}")
        for j, other in enumerate(columns, 1):
            cards[f"CD{i}_{j}"] = number(header, f"TCD{column}_{other}", f"TC{column}_{other}")
            cards[f"PC{i}_{j}"] = number(header, f"TPC{column}_{other}", f"TP{column}_{other}")
    if cards["CRVAL1"] is None and number(header, "AXLEN1") is not None:
        # IRAF's event lists, as of ROSAT and Einstein, have the WCS of the image that they would make.
        return image_wcs(header, (1, 2), name)
    if not cards["CTYPE1"] and cards["CRVAL1"] is not None and cards["CDELT1"] is not None:
        cards |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    return sky_wcs(cards, header, name)


def sky_wcs(cards: dict[str, Any], header: Any, name: str) -> Any:
    """A WCS from the cards of two axes, in the frame that ``header`` names."""
    for key in ("CTYPE1", "CTYPE2"):
        match = re.fullmatch(r"(RA|DEC|[GE]LON|[GE]LAT)[-_ ]+(\w{3}(-SIP)?)", cards[key].upper())
        if match is None:
            return None
        cards[key] = f"{match[1]:-<5}{match[2]}"
    from astropy.wcs import WCS

    if cards["CTYPE1"].startswith(("RA", "DEC")):
        system = text(header, "RADESYS", "RADECSYS").upper()
        cards["RADESYS"] = system if system in ("ICRS", "FK5", "FK4") else None
        equinox = number(header, "EQUINOX") or 0
        cards["EQUINOX"] = equinox if 1800 < equinox < 2200 and system != "ICRS" else None
    cards |= {key: number(header, key) for key in ("LONPOLE", "LATPOLE")}
    cards = {key: value for key, value in cards.items() if value is not None}
    try:
        if not {"CRVAL1", "CRVAL2"} <= set(cards) or not any(key.startswith("CD") for key in cards):
            raise ValueError
        if max(abs(cards.get(f"{key}{axis}", 0)) for key in ("CRPIX", "CRVAL") for axis in (1, 2)) > ABSURD:
            raise ValueError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wcs = WCS(cards)
            wcs.wcs.set()
        return checked_wcs(wcs, name)
    except (ValueError, KeyError, MemoryError):
        message = f"the WCS of {name} is incomplete or wrong, so it is left out"
        warnings.warn(message, GpumfWarning, stacklevel=2)
        return None


def checked_wcs(wcs: Any, name: str) -> Any:
    """The celestial part of a WCS or a FITS header."""
    if hasattr(wcs, "cards"):
        wcs = image_wcs(wcs, (1, 2), name)
    if not getattr(wcs, "has_celestial", False):
        raise InputError(f"the wcs of {name} must be an astropy WCS, or a header, with two sky axes")
    wcs = wcs if wcs.naxis == 2 else wcs.celestial
    matrix = wcs.pixel_scale_matrix
    if not abs(np.linalg.det(matrix)) > 0:
        raise InputError(f"the wcs of {name} has pixels of no size")
    sides = np.hypot(*matrix) * 3600
    if abs(sides[0] / sides[1] - 1) > SQUARE:
        message = f"the pixels of {name} are not square ({sides[0]:.3g}″ x {sides[1]:.3g}″)"
        warnings.warn(f"{message}; a round PSF will not fit them well", GpumfWarning, stacklevel=2)
    return wcs
