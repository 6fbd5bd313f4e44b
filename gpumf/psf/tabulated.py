"""Round PSFs given as tables of their profile."""

from dataclasses import dataclass

import numpy as np

from gpumf.arrays import FloatArray, linear_shares
from gpumf.errors import InputError
from gpumf.psf.astigmatism import Astigmatism, shape_steps, with_astigmatism
from gpumf.psf.base import PSF, FieldPSF
from gpumf.psf.radial import RadialPSF
from gpumf.psf.recipe import Recipe, Setting
from gpumf.psf.varying import SIZE_STEP, RingPSF

# A pixel of this share of the half-counts radius, or of the full width at half maximum if that is less,
# loses a few percent of the significance at most.
PIXEL_SHARE = 0.5
# Offsets at which a profile is interpolated between two of a table's.
OFFSET_STEPS = 8


def enclosed(radii: FloatArray, density: FloatArray) -> FloatArray:
    """The counts within each radius, along the last axis. The first radius is 0."""
    rings = (density[..., 1:] + density[..., :-1]) / 2 * np.pi * np.diff(radii**2)
    return np.insert(np.cumsum(rings, axis=-1), 0, 0, axis=-1)


def half_radius(radii: FloatArray, density: FloatArray) -> float:
    within = enclosed(radii, density)
    return float(np.interp(within[-1] / 2, within, radii))


def suited_pixel(radii: FloatArray, density: FloatArray) -> float:
    half_maximum = radii[np.flatnonzero(density >= density.max() / 2)[-1]]
    return PIXEL_SHARE * min(half_radius(radii, density), 2 * float(half_maximum) or np.inf)


class TabulatedPSF(RadialPSF):
    """A profile at radii in pixels from 0, linear between them and zero beyond, normalised here."""

    def __init__(self, radii: FloatArray, density: FloatArray, name: str) -> None:
        self.radii, self.values, self.name = radii, density / enclosed(radii, density)[-1], name
        self._key = (self.radii.tobytes(), self.values.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TabulatedPSF) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        return self.name

    def density(self, radius: FloatArray) -> FloatArray:
        return np.interp(radius, self.radii, self.values, right=0.0)


@dataclass(frozen=True, eq=False)
class ProfileTable(Recipe):
    """Radial profiles by energy and by angle from the optical axis."""

    name: str
    energies: FloatArray  # keV, increasing
    offsets: FloatArray  # arcsec, increasing
    radii: FloatArray  # arcsec, increasing from 0
    density: FloatArray  # [energy, offset, radius], in any unit; all zero where the table has a hole
    astigmatism: Astigmatism = ()

    def profiles(self, energies: FloatArray | None) -> FloatArray:
        """The profile at each offset of photons with these energies; NaN where the table has none."""
        total = enclosed(self.radii, self.density)[..., -1]
        if not np.any(total > 0):
            raise InputError(f"{self.name} is empty: none of its profiles is positive")
        if energies is None:
            # Without a band, photons fall off as E⁻² from the table's lowest energy.
            energies = self.energies[0] / np.linspace(1, 0.05, 16)
        mixed = np.full(self.density.shape[1:], np.nan)
        for offset in np.flatnonzero((total > 0).any(axis=0)):
            rows = np.flatnonzero(total[:, offset] > 0)
            place = np.interp(np.log(energies), np.log(self.energies[rows]), range(len(rows)))
            shares = linear_shares(place, len(rows)).mean(axis=0)
            mixed[offset] = (shares / total[rows, offset]) @ self.density[rows, offset]
        return mixed

    def suited_pixel(self, energies: FloatArray | None) -> float:
        profiles = self.profiles(energies)
        return suited_pixel(self.radii, profiles[np.nanargmax(profiles.max(axis=1))])

    def build(self, setting: Setting) -> PSF | FieldPSF:
        scale = setting.pixel_scale(self.name)
        profiles = self.profiles(setting.energies)
        known = np.isfinite(profiles[:, 0])
        profiles, offsets = profiles[known], self.offsets[known]
        centre = RingPSF.centre_in(setting)
        # A guess at the axis does for the size, but a stretch in the wrong direction is worse than none.
        astigmatism = self.astigmatism if setting.pointing else ()
        reach = np.hypot(*(np.array(setting.grid.lattice(2)).T - centre).T).max() * scale
        places = np.arange((len(offsets) - 1) * OFFSET_STEPS + 1) / OFFSET_STEPS
        angles = np.interp(places, range(len(offsets)), offsets)
        places = places[: max(1, np.searchsorted(angles, reach) + 1)]
        between = linear_shares(places, len(offsets)) @ profiles
        angles = angles[: len(places)]
        # A new ring starts wherever the size or shape has changed by a step; its PSF is the mean across it.
        sizes = np.log([half_radius(self.radii, row) for row in between]) / np.log(SIZE_STEP)
        steps = np.column_stack([sizes, *shape_steps(astigmatism, angles / 60)])
        starts = [0]
        for place, step in enumerate(steps):
            if np.abs(step - steps[starts[-1]]).max() > 1:
                starts.append(place)
        rings = np.split(between, starts[1:])
        psfs = tuple(
            TabulatedPSF(self.radii / scale, _falling(self.radii, ring.mean(axis=0)), self.name)
            for ring in rings
        )
        edges = tuple((angles[start - 1] + angles[start]) / 2 / scale for start in starts[1:])
        if not edges:
            return psfs[0]
        middles = (float(ring.mean()) / 60 for ring in np.split(angles, starts[1:]))
        field = RingPSF(psfs, centre, edges, self.name)
        return with_astigmatism(field, dict(zip(psfs, middles, strict=True)), centre, astigmatism, setting)


def _falling(radii: FloatArray, density: FloatArray) -> FloatArray:
    """The nearest profile that never rises outward: tables from simulations are noisy at the centre."""
    if np.all(np.diff(density) <= 1e-6 * density.max()):
        return density
    from scipy.optimize import isotonic_regression

    return np.maximum(isotonic_regression(density, weights=np.gradient(radii**2), increasing=False).x, 0)
