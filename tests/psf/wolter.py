"""Rays through ideal nested Wolter I mirrors, from which the instruments' stretches come."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from gpumf.io.instrument_psfs import model_of
from gpumf.io.instruments import INSTRUMENTS
from gpumf.psf.stretched import StretchedPSF
from gpumf.psf.tabulated import TabulatedPSF, enclosed


@dataclass(frozen=True)
class Mirror:
    """In mm. The radii of the shells are taken as a continuum."""

    focal_length: float
    radii: tuple[float, float]
    length: float  # of the paraboloid, and of the hyperboloid
    baffle: float | None = None  # height of what stands on packed shells; None if they are far apart
    defocus: float = 0  # of the detector, toward the mirror


MIRRORS = {
    "eROSITA": Mirror(1600, (38, 179), 150, baffle=120, defocus=0.4),
    "XMM-Newton MOS": Mirror(7500, (153, 350), 300, baffle=140),
    "Chandra ACIS": Mirror(10_070, (317, 600), 838),
}
ROWS = {row.name: row for row in INSTRUMENTS}


def traced(name, arcmin, rng, rays):
    """Where the rays that get through land, in arcsec from their centroid: outward, and across that.

    The surfaces' errors are what gives the PSF on the axis. At grazing incidence they turn a ray almost
    wholly in the plane of its reflection. On the axis, a third of ``rays`` get through.
    """
    mirror, errors = MIRRORS[name], _errors(name, rng, rays)
    f, length, tilt = mirror.focal_length, mirror.length, np.radians(arcmin / 60)
    joint = np.sqrt(rng.uniform(*np.square(mirror.radii), rays))
    grazing = np.arctan(joint / f) / 4
    # With z from the joint toward the sky, a surface is r² = joint² + 2·slope·z + curve·z².
    front, back = joint * np.tan(grazing), joint * np.tan(3 * grazing)
    curve = 2 * back / (f + joint / np.tan(2 * grazing))

    z, around = rng.uniform(0, length, rays), rng.uniform(0, 2 * np.pi, rays)
    radius = np.sqrt(joint**2 + 2 * front * z)
    place = np.array([radius * np.cos(around), radius * np.sin(around), z])
    way = np.array([[np.sin(tilt)], [0], [-np.cos(tilt)]])
    kept = np.ones(rays, bool)
    for height in () if mirror.baffle is None else (length, length + mirror.baffle):
        entry = np.hypot(*(place + way * (height - z) / way[2])[:2])
        kept &= (entry > joint) & (entry**2 < joint**2 + 2 * front * length)

    way, sine = _reflected(way, [place[0], place[1], -front])
    # A surface catches rays in proportion to the sine of their grazing angle.
    kept &= rng.uniform(0, 3, rays) < sine / np.sin(grazing)
    a = way[0] ** 2 + way[1] ** 2 - curve * way[2] ** 2
    b = place[0] * way[0] + place[1] * way[1] - (back + curve * z) * way[2]
    c = radius**2 - joint**2 - 2 * back * z - curve * z**2
    place = place - way * c / (b + np.sqrt(b * b - a * c))
    kept &= (-length < place[2]) & (place[2] < 0)
    way, _ = _reflected(way, [place[0], place[1], -back - curve * place[2]])

    landed = np.degrees((place + way * (mirror.defocus - f - place[2]) / way[2])[:2] / f) * 3600
    landed -= landed[:, kept].mean(axis=1, keepdims=True)
    return (landed + errors * rng.choice([-1, 1], rays) * [np.cos(around), np.sin(around)])[:, kept]


def _reflected(way, normal):
    normal = normal / np.linalg.norm(normal, axis=0)
    sine = (way * normal).sum(axis=0)
    return way - 2 * sine * normal, sine


def _errors(name, rng, rays):
    model = model_of(ROWS[name])
    within = enclosed(model.radii, model.density[0, 0])
    return np.interp(rng.uniform(0, within[-1], rays), within, model.radii)


def traced_psf(name, arcmin):
    """On pixels of a seventh of the half-counts radius; outward is +x."""
    arcsec, edges = np.interp(arcmin, *np.transpose(ROWS[name].psf)[:2]) / 7, np.arange(-100.5, 101)
    outward, across = traced(name, arcmin, np.random.default_rng(0), 400_000) / arcsec
    return np.histogram2d(across, outward, [edges, edges])[0] / len(across)


def axis_ratio(image):
    """Of the stretched PSF, with the image's own mean profile, that is likeliest to give its photons."""
    down, across = np.indices(image.shape) - len(image) // 2
    ring = np.rint(np.hypot(down, across)).astype(int).ravel()
    profile = np.bincount(ring, image.ravel()) / np.bincount(ring)
    mean = TabulatedPSF(np.arange(len(profile), dtype=float), profile, "traced")
    inside = np.hypot(down, across) < min(mean.radius(), len(image) // 2)

    def misfit(ratio):
        return -image[inside] @ np.log(StretchedPSF(mean, ratio, np.pi / 2).at(down[inside], across[inside]))

    return minimize_scalar(misfit, bounds=(1, 4)).x
