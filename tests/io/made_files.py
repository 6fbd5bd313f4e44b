"""Small FITS files, written with astropy alone."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS


def sky(shape, arcsec=4.0, centre=(150.0, 2.0), turn=0.0, kinds=("RA---TAN", "DEC--TAN")):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = kinds
    wcs.wcs.crval = centre
    wcs.wcs.crpix = (shape[1] + 1) / 2, (shape[0] + 1) / 2
    wcs.wcs.cdelt = -arcsec / 3600, arcsec / 3600
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.pc = [[cos, -sin], [sin, cos]]
    return wcs


def write_image(path, data, wcs=None, extra=(), **cards):
    header = fits.Header() if wcs is None else wcs.to_header()
    header.update(cards)
    fits.HDUList([fits.PrimaryHDU(data, header), *extra]).writeto(path, overwrite=True)
    return path


def table(name, units=None, **columns):
    layout = [(key, np.asarray(v).dtype, np.asarray(v).shape[1:]) for key, v in columns.items()]
    rows = np.zeros(len(next(iter(columns.values()))), layout)
    for key, values in columns.items():
        rows[key] = values
    hdu = fits.BinTableHDU(rows, name=name)
    for key, unit in (units or {}).items():
        hdu.columns[key].unit = unit
    return hdu


def ebounds(*edges):
    return table(
        "EBOUNDS",
        {"E_MIN": "keV", "E_MAX": "keV"},
        E_MIN=np.array(edges[:-1], float),
        E_MAX=np.array(edges[1:], float),
    )


def write_events(path, columns, wcs=None, gtis=(), name="EVENTS", units=None, **cards):
    """``wcs`` is that of the first two columns, whose pixels are numbered from 1."""
    hdu = table(name, units, **columns)
    for axis in (0, 1) if wcs is not None else ():
        for key, values in (("TCTYP", "ctype"), ("TCRPX", "crpix"), ("TCRVL", "crval"), ("TCDLT", "cdelt")):
            hdu.header[f"{key}{axis + 1}"] = getattr(wcs.wcs, values)[axis]
    hdu.header.update(cards)
    tables = [
        table(label, START=np.array(rows, float)[:, 0], STOP=np.array(rows, float)[:, 1])
        for label, rows in gtis
    ]
    fits.HDUList([fits.PrimaryHDU(), hdu, *tables]).writeto(path, overwrite=True)
    return path


def gaussian(side, sigma):
    offsets = np.arange(side) - (side - 1) / 2
    stamp = np.exp(-0.5 * (offsets[:, None] ** 2 + offsets**2) / sigma**2)
    return stamp / stamp.sum()


def width(stamp):
    """The σ of a stamp along one axis, from its second moment."""
    offsets = np.arange(len(stamp)) - (len(stamp) - 1) / 2
    return np.sqrt(np.average(offsets**2, weights=stamp.sum(axis=0)))


def psf_at(psf, x, y):
    zones = psf.zones(np.array([x], float), np.array([y], float))
    return zones.psfs[zones.index[0]]


def tilted_chip(rng, events, side, turn=30.0, centre=0.0):
    along, across = rng.uniform(-side / 2, side / 2, (2, events))
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    return centre + along * cos - across * sin, centre + along * sin + across * cos
