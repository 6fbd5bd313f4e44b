"""Scoring each candidate on its own pixels."""

from dataclasses import dataclass

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.numpy_backend.patches import cut, null_counts, templates_at
from gpumf.backends.scene import Scene, TileMap
from gpumf.backends.sources import CLIMB_TIE, FLUX_ROUNDS, Known, Verdicts, lattice_null


@dataclass(frozen=True)
class _Pixels:
    """The usable pixels under a template, from all layers."""

    counts: FloatArray
    null: FloatArray
    template: FloatArray

    def weights(self, flux: float) -> FloatArray:
        return np.log1p(flux * self.template / self.null)

    def likelihood(self, flux: float) -> float:
        return float(self.counts @ self.weights(flux) - flux * self.template.sum())

    def score(self, flux: float) -> float:
        return float((self.counts - self.null) @ self.weights(flux))

    def paper_flux(self, flux: float) -> float:
        """Iterate F = S / S_F (Ofek & Zackay 2018, PSF photometry)."""
        for _ in range(FLUX_ROUNDS):
            score = self.score(flux)
            if score <= 0:
                return 0.0
            flux = score / float(self.template @ self.weights(flux))
        return flux


def judge(scene: Scene, known: Known, y: IntArray, x: IntArray, log_flux: TileMap, steps: int) -> Verdicts:
    verdicts = Verdicts.empty(y, x)
    for job in range(len(y)):
        verdicts.y[job], verdicts.x[job], flux, pixels = _climb(
            scene, known, job, y[job], x[job], log_flux, steps
        )
        weights = pixels.weights(flux)
        if not weights.any():
            continue
        verdicts.score[job] = pixels.score(flux)
        verdicts.flux[job] = pixels.paper_flux(flux)
        verdicts.rates[job, None], verdicts.step[job, None] = lattice_null(weights[None], pixels.null[None])
        if verdicts.score[job] > 0:
            verdicts.saddle[job] = _saddle(verdicts.rates[job], verdicts.score[job] / verdicts.step[job])
    return verdicts


def _saddle(rates: FloatArray, excess: float) -> tuple[float, float, float]:
    from scipy.optimize import brentq

    k = np.arange(len(rates))
    steepest = np.log1p(2 * excess / (k[-1] * rates[-1])) / k[-1]
    tilt = brentq(lambda t: rates @ (k * np.expm1(t * k)) - excess, 0, steepest, xtol=1e-30, rtol=1e-9)
    growth = np.expm1(tilt * k)
    return tilt, tilt * (rates @ k + excess) - rates @ growth, rates @ (k**2 * (1 + growth))


def _climb(
    scene: Scene, known: Known, job: int, y: int, x: int, log_flux: TileMap, steps: int
) -> tuple[int, int, float, _Pixels]:
    for step in range(steps + 1):
        flux = float(np.exp(log_flux.at(np.array(y), np.array(x))))
        around = _pixels_around(scene, known, job, y, x)
        likelihoods = {at: pixels.likelihood(flux) for at, pixels in around.items() if pixels.template.any()}
        top = max(likelihoods.values(), default=0)
        best = next(
            (at for at, value in likelihoods.items() if value >= top - CLIMB_TIE * (10 + abs(top))), (y, x)
        )
        if best == (y, x) or step == steps:
            break
        y, x = best
    return y, x, flux, around[y, x]


def _pixels_around(scene: Scene, known: Known, job: int, y: int, x: int) -> dict[tuple[int, int], _Pixels]:
    """The pixels under the PSF of (y, x), placed there and on each neighbour in the image."""
    templates = templates_at(scene, y, x)
    r = max(template.radius for template in templates) + 1
    patch = cut(scene, (y - r, y + r + 1, x - r, x + r + 1))
    null = null_counts(scene, patch, known, job)
    usable = null > 0
    stamps = np.array([np.pad(template.stamp, r - template.radius) for template in templates])
    around = {}
    for dy, dx in np.ndindex(3, 3):
        if 0 <= y + dy - 1 < scene.shape[0] and 0 <= x + dx - 1 < scene.shape[1]:
            psf = np.roll(stamps, (dy - 1, dx - 1), axis=(1, 2))
            template = (psf * patch.response)[usable]
            around[y + dy - 1, x + dx - 1] = _Pixels(patch.counts[usable], null[usable], template)
    return around
