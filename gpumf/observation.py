"""One image or cube of counts, with all that is needed to search it."""

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.errors import GpumfWarning, InputError
from gpumf.io import pixels
from gpumf.io.energy import Band, parse_bands
from gpumf.io.fits_files import is_path
from gpumf.io.given_maps import Map, Target, fitted_map
from gpumf.io.grid import Grid, check_size, shape_text
from gpumf.io.headers import checked_wcs
from gpumf.io.images import kept_axes
from gpumf.io.origin import Origin
from gpumf.io.psfs import load_psfs


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Observation:
    """Photon counts and their PSF, checked once. Arrays that need no conversion are shared, not copied.

    counts
        Whole numbers as ``[y, x]``, or a cube ``[band, y, x]``. NaN and masked pixels are left out.
    psf
        A model, an array, a FITS path or a string; for a cube, one for all bands or a list.
    background
        Counts per pixel: a number, an array or a FITS path. It is estimated when None.
    exposure
        In any unit: a number, an array or a FITS path.
    valid
        True or non-zero where pixels are usable: an array, a FITS path or a region file.
    wcs
        An astropy WCS or a FITS header.
    weight
        The counts that a source gives here per unit exposure, relative to the other observations of a
        joint search; for a cube, a number or one for each band.
    energy
        The band of each plane, as ``"0.5:2,2:7"`` or pairs in keV, for weights and PSF tables.
    """

    counts: IntArray
    psf: Any
    background: float | FloatArray | None
    exposure: float | FloatArray | None
    valid: BoolArray | None
    wcs: Any
    weight: float | tuple[float, ...] | None
    _bands: tuple[Band, ...] | None
    _origin: Origin

    def __init__(
        self,
        counts: Any,
        psf: Any,
        *,
        background: Any = None,
        exposure: Any = None,
        valid: Any = None,
        wcs: Any = None,
        weight: Any = None,
        energy: Any = None,
        _origin: Origin | None = None,
        _known: BoolArray | None = None,
    ) -> None:
        origin = _origin or Origin()
        name = origin.name
        counts, known = _counts(counts, name)
        known = _known if known is None else known
        planes = len(counts) if counts.ndim == 3 else 1
        wcs = None if wcs is None else checked_wcs(wcs, name)
        bands = parse_bands(energy)
        if bands is not None and len(bands) != planes:
            raise InputError(f"{name} has {planes} plane(s), but {len(bands)} energy band(s) were given")
        target = Target(
            name, counts.shape, Grid(counts.shape[-2:], wcs), bands, origin.physical, origin.events
        )
        given = {"background": background, "exposure": exposure, "valid": valid}
        maps = {role: one for role, value in given.items() if (one := fitted_map(value, role, target))}
        values = {role: maps[role].values if role in maps else None for role in given}
        if known is not None:
            values["valid"] = known if values["valid"] is None else known & values["valid"]
        _check_usable(counts, maps, values["valid"], name)
        origin = replace(
            origin,
            exposure_unit=maps["exposure"].unit if "exposure" in maps else None,
            notes=origin.notes + tuple(note for one in maps.values() for note in one.notes),
            inputs=origin.inputs + tuple((role, _label(one)) for role, one in maps.items()),
        )
        self.__dict__.update(
            values,
            counts=counts,
            psf=load_psfs(psf, planes, name),
            wcs=wcs,
            weight=checked_weight(weight, planes, name),
            _bands=bands,
            _origin=origin,
        )

    def _with(self, note: str, **changes: Any) -> "Observation":
        """A copy with other, already checked, fields, and a note on what was done."""
        changed = copy.copy(self)
        changed.__dict__.update(changes)
        changed.__dict__["_origin"] = replace(changed._origin, notes=(*changed._origin.notes, note))
        return changed

    def __repr__(self) -> str:
        return f"<Observation of {self._origin.name}: {shape_text(self.counts.shape)} pixels>"


def _counts(counts: Any, name: str) -> tuple[IntArray, BoolArray | None]:
    if is_path(counts):
        raise InputError(f"an Observation takes an array of counts; use gpumf.read for the file {counts}")
    array = pixels.as_array(counts, name)
    array = array.reshape([array.shape[axis] for axis in kept_axes(array.shape)])
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{name} must be [y, x] or [band, y, x] and not empty, but has the shape {array.shape}"
        )
    check_size(array.shape, name)
    return pixels.checked_counts(array, name)


def _label(one: Map) -> str:
    return "array" if one.name.startswith("the ") else one.name


def _check_usable(counts: IntArray, maps: dict[str, Map], valid: BoolArray | None, name: str) -> None:
    with_zeros = {role: one for role, one in maps.items() if one.has_zeros}
    if (with_zeros or valid is not None) and not pixels.any_usable(
        counts.shape, valid, *(one.values for one in with_zeros.values())
    ):
        raise InputError(
            f"no pixel of {name} is usable: each is NaN, masked, or without background or exposure"
        )
    lost = {role: pixels.counts_left_out(counts, one.values, valid) for role, one in with_zeros.items()}
    for role, total in lost.items():
        # The two maps are usually zero on the same pixels, and one warning is enough.
        if total and not (role == "background" and total == lost.get("exposure")):
            where = "" if _label(maps[role]) == "array" else f" in {maps[role].name}"
            message = f"{total:,} counts of {name} lie on pixels with zero {role}{where}, and are left out"
            warnings.warn(message, GpumfWarning, stacklevel=3)


def checked_weight(weight: Any, planes: int, name: str) -> float | tuple[float, ...] | None:
    if weight is None:
        return None
    try:
        values = np.array(weight.split(",") if isinstance(weight, str) else weight, float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.all((values > 0) & (values < np.inf)):
        raise InputError(f"the weight of {name} must be positive, not {weight}")
    if len(values) not in (1, planes):
        raise InputError(f"{name} has {planes} plane(s), but {len(values)} weights were given")
    return float(values[0]) if len(values) == 1 else tuple(values.tolist())
