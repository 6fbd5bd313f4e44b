"""PSFs stored as images: a stamp, one for each band, a grid of stamps, or a map of radii."""

import math
from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray
from gpumf.errors import InputError
from gpumf.io import headers
from gpumf.io.fits_files import FitsFile
from gpumf.io.fits_tables import column_names, column_numbers
from gpumf.io.grid import Grid, shape_text
from gpumf.io.images import Image, image_hdu, read_image
from gpumf.io.instruments import Instrument, identify
from gpumf.psf.mapped import RadiusMap, StampGrid, king_through
from gpumf.psf.nodes import in_cells, single_pointing
from gpumf.psf.resampled import PSFImage
from gpumf.psf.sampled import ArrayPSF

MAX_GRID_STAMPS = 1024
# A map of radii changes slowly, so a large one is thinned to about this many points a side.
MAP_SIDE = 512
_ARCSEC = {"arcsec": 1.0, "arcmin": 60.0, "deg": 3600.0}


def array_psfs(values: Any, planes: int, name: str, scale: float | None = None) -> Any:
    """A stamp ``[y, x]``, a tuple from ``[band, y, x]``, or a grid from ``[row, column, y, x]``."""
    if values.ndim > 2 and math.prod(values.shape[:-2]) == 1:
        values = values.reshape(values.shape[-2:])
    if values.ndim == 4:
        if math.prod(values.shape[:2]) > MAX_GRID_STAMPS:
            raise InputError(f"{name} has over {MAX_GRID_STAMPS} stamps; use a coarser grid")
        return StampGrid(
            name, np.array([[ArrayPSF(one, name).values for one in row] for row in values]), scale
        )
    if values.ndim == 3 and len(values) == planes:
        return tuple(array_psfs(plane, 1, name, scale) for plane in values)
    if values.ndim not in (0, 2):
        raise InputError(
            f"{name} is {shape_text(values.shape)}, but the counts have {planes} plane(s); "
            "give one image, one for each band, or a grid [row, column, y, x]"
        )
    psf = ArrayPSF(values, name)
    psf.warn_if_off_centre()
    return psf if scale is None else PSFImage(psf, scale)


def stored_psf_image(file: FitsFile, planes: int) -> Any:
    hdu = image_hdu(file, "PSF", "PSF_KERNEL", "PSFMAP")
    if hdu is None:
        raise InputError(f"{file.name} holds no PSF image and no radial table in a known format")
    image = read_image(file, hdu, most_axes=4)
    shares = _shares(file, image)
    if shares is not None:
        return _radius_map(image, shares)
    values = image.pixels.whole()
    if len(hdu.shape) == 4 and len(values) != planes:
        values = values.reshape(hdu.shape)
    return array_psfs(values, planes, file.name, image.grid.pixel_scale or _stated_scale(image.header))


def _stated_scale(header: Any) -> float | None:
    """The pixel scale of a PSF with no place on the sky."""
    unit = headers.angle_unit(headers.text(header, "CUNIT1"), "")
    step = headers.number(header, "CDELT1", "CD1_1")
    if step and unit in _ARCSEC:
        return abs(step) * _ARCSEC[unit]
    return abs(headers.number(header, "PIXSCALE", "PIXELSCL") or 0) or None


def _shares(file: FitsFile, image: Image) -> FloatArray | None:
    """The share of the counts within the radii of each plane; None if the image is no map of radii."""
    table = file.find("EEF")
    share = headers.number(image.header, "ECF", "EEF")
    if column_names(table):
        shares = column_numbers(file.name, table, column_names(table)[0])
    elif share is not None:
        shares = np.array([share])
    elif headers.angle_unit(headers.text(image.header, "BUNIT"), ""):
        raise InputError(
            f"{file.name} is a map of radii, but lacks the keyword ECF for the share they enclose"
        )
    else:
        return None
    if len(shares) != math.prod(image.pixels.shape[:-2]) or not np.all((shares > 0) & (shares < 1)):
        raise InputError(f"{file.name} must give one enclosed share between 0 and 1 for each plane of radii")
    return shares


def _radius_map(image: Image, shares: FloatArray) -> RadiusMap:
    from scipy.ndimage import distance_transform_edt

    step = math.ceil(max(image.grid.shape) / MAP_SIDE)
    radii = image.pixels.whole().reshape(-1, *image.grid.shape)[:, step // 2 :: step, step // 2 :: step]
    blank = ~np.all((radii > 0) & (radii < np.inf), axis=0)
    if blank.all():
        raise InputError(f"{image.name} is empty: none of its radii is positive")
    rows, columns = distance_transform_edt(blank, return_distances=False, return_indices=True)
    unit = headers.angle_unit(headers.text(image.header, "BUNIT"), "")
    arcsec = _ARCSEC.get(unit, image.grid.pixel_scale)
    instrument = identify(image.header)
    if headers.text(image.header, "BUNIT").lower().startswith("physical") and instrument is not None:
        arcsec = instrument.pixel
    grid = _covered(image)
    if grid is image.grid and step > 1:
        grid = grid.scaled(step, 0, 0, blank.shape)
    shape: dict[str, Any] = {}
    if instrument is not None:
        slopes = tuple(king_through(np.array([0.5, 0.9]), np.array(row[1:]))[1] for row in instrument.psf)
        shape = {
            "sizes": tuple(row[1] for row in instrument.psf),
            "slopes": slopes,
            "astigmatism": instrument.astigmatism,
        }
    radii = radii[:, rows, columns]
    if "APEDX" in image.header and min(blank.shape) > 1:
        radii, shape["axis"] = _between_nodes(radii, ~blank, grid, instrument)
    return RadiusMap(image.name, radii, shares, arcsec, grid, **shape)


def _between_nodes(
    radii: FloatArray, known: BoolArray, grid: Grid, instrument: Instrument | None
) -> tuple[FloatArray, tuple[float, float] | None]:
    """The radii at the centres of small cells, and the pixel on the axis if there is but one.

    apetool's own points run from edge to edge of the image.
    """
    logs = np.log(radii, dtype=float)
    cells = in_cells(logs)
    if instrument is not None and instrument.disc and grid.pixel_scale:
        spacing = np.divide(grid.shape, np.subtract(known.shape, 1))
        pointing = single_pointing(logs, known, 60 * instrument.disc / grid.pixel_scale / spacing)
        if pointing is not None:
            y, x = pointing.axis * spacing - 0.5
            return np.exp(pointing.spread_over(cells)), (x, y)
    return np.exp(cells), None


def _covered(image: Image) -> Grid:
    """The grid that a map spans. eSASS leaves the WCS of the full image on its coarse map."""
    if image.grid.wcs is not None and len(image.pixels.shape) == 3:
        columns, rows = (round(2 * pixel - 1) for pixel in image.grid.wcs.wcs.crpix)
        if min(columns, rows) > 2 * max(image.grid.shape):
            return Grid((rows, columns), image.grid.wcs)
    return image.grid
