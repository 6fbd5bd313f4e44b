"""The false-alarm rate and the gain of bands, on skies simulated photon by photon through the readers."""

import numpy as np
import pytest
from astropy.io import fits

import gpumf
from gpumf import Observation
from gpumf.io.field import load_field
from tests.io.made_files import gaussian, sky, tilted_chip, write_events, write_image

# Expected false rows in all the fields of a test: their scatter, 5%, is a fifth of the tighter tolerance.
FIELDS, EACH = 4, 100


def false_ratio(make, **options):
    rows = [
        len(gpumf.detect(make(np.random.default_rng(seed)), false_sources=EACH, **options).catalog)
        for seed in range(FIELDS)
    ]
    return np.mean(rows) / EACH


def within_promise(ratio, known):
    return abs(ratio - 1) < 0.25 if known else 1 / 1.5 < ratio < 1.5


@pytest.mark.parametrize("events", [10_000, 200_000])
def test_false_rows_with_an_inferred_footprint(tmp_path, events):
    def make(rng):
        x, y = tilted_chip(rng, events, 800, centre=600)
        return write_events(tmp_path / "e.fits", {"X": x, "Y": y}, sky((1200, 1200), 1))

    assert within_promise(false_ratio(make, psf="gaussian:2arcsec"), known=False)


def test_the_edges_of_an_inferred_footprint_have_only_their_share_of_false_rows(tmp_path):
    on_rim = []
    for seed in range(FIELDS):
        x, y = tilted_chip(np.random.default_rng(seed), 30_000, 600, centre=500)
        path = write_events(tmp_path / "e.fits", {"X": x, "Y": y})
        found = gpumf.detect(path, "gaussian:2", false_sources=EACH).catalog
        place = (found["x"].value - 500 + 1j * (found["y"].value - 500)) * np.exp(-1j * np.radians(30))
        on_rim += list(np.maximum(np.abs(place.real), np.abs(place.imag)) > 280)
    share = 1 - (280 / 300) ** 2
    assert np.mean(on_rim) < share + 3 * np.sqrt(share / len(on_rim))


@pytest.mark.parametrize("known", [True, False])
def test_false_rows_with_a_varying_psf(tmp_path, known):
    wcs = sky((800, 800), 1)
    radii = 1.5 + 3 * (np.hypot(*(np.indices((50, 50)) - 24.5)) / 25) ** 2
    psf = write_image(
        tmp_path / "map.fits",
        radii,
        sky((50, 50), 16),
        BUNIT="arcsec",
        ECF=0.5,
        TELESCOP="CHANDRA",
        INSTRUME="ACIS",
    )
    ratio = false_ratio(
        lambda rng: rng.poisson(0.05, (800, 800)), psf=psf, wcs=wcs, background=0.05 if known else None
    )
    assert within_promise(ratio, known)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    ("telescope", "camera", "arcsec", "level"),
    [("XMM", "EPN", 2, 0.005), ("eROSITA", "merged", 4, 0.005), ("CHANDRA", "ACIS", 1, 0.05)],
)
def test_false_rows_with_a_stretched_psf(tmp_path, telescope, camera, arcsec, level, known):
    cards = {"TELESCOP": telescope, "INSTRUME": camera, "RA_PNT": 150.0, "DEC_PNT": 2.0, "ROLL_PNT": 30.0}

    def make(rng):
        return write_image(
            tmp_path / "a.fits", rng.poisson(level, (900, 900)), sky((900, 900), arcsec), **cards
        )

    assert within_promise(false_ratio(make, background=level if known else None), known)


@pytest.mark.parametrize("known", [True, False])
def test_false_rows_with_two_pointings(known):
    def make(rng):
        return [
            Observation(rng.poisson(rate, (600, 600)), psf, background=rate if known else None, wcs=wcs)
            for rate, psf, wcs in [
                (0.05, "gaussian:1.5", sky((600, 600), 1)),
                (0.2, "king:2,2", sky((600, 600), 1, (150.03, 2.02), turn=25)),
            ]
        ]

    assert within_promise(false_ratio(make), known)


def test_sources_on_the_borders_between_psfs_are_found_once():
    rng, side = np.random.default_rng(8), 512
    stamps = np.array([[gaussian(31, 1.5 + 0.5 * (row + column)) for column in range(3)] for row in range(3)])
    x, y = (axis.ravel() - 0.5 for axis in np.meshgrid(*[np.arange(32, side, 32)] * 2))
    sigma = 1.5 + 0.5 * sum(np.clip(axis / side * 3 - 0.5, 0, 2) for axis in (x, y))
    photons = [np.repeat(axis, 100) + rng.normal(0, np.repeat(sigma, 100)) for axis in (y, x)]
    counts = np.histogram2d(*photons, [np.arange(side + 1) - 0.5] * 2)[0] + rng.poisson(0.05, (side, side))
    found = gpumf.detect(counts, stamps, background=0.05, false_sources=0.01).catalog
    apart = np.hypot(x[:, None] - found["x"].value, y[:, None] - found["y"].value)
    assert len(found) == len(x)
    assert apart.min(axis=1).max() < 2
    assert np.mean(found["counts"]) == pytest.approx(100, rel=0.03)


def test_fermi_bands_find_more_than_their_sum_at_the_same_false_rate(data):
    """Faint sources of index 2 on the real background cube, each band with its own PSF."""
    folder, rng = data / "fermi", np.random.default_rng(9)
    field = load_field(
        folder / "counts-cube.fits.gz",
        psf=folder / "psf-cube.fits.gz",
        index=2,
        background=folder / "background-cube.fits.gz",
    )
    background = fits.getdata(folder / "background-cube.fits.gz").astype(float)
    stamps = np.array(
        [layer.weight * np.pad(layer.psf.stamp(), 15 - layer.psf.radius()) for layer in field.layers]
    )
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(20, 385, 14), np.arange(20, 185, 14)))
    mean = background.copy()
    for column, row in zip(x, y, strict=True):
        flux = 6 + 18 * np.sqrt(background[:, row, column].sum())
        mean[:, row - 15 : row + 16, column - 15 : column + 16] += flux * stamps
    found = np.zeros(2, int)
    for _ in range(2):
        counts = rng.poisson(mean)
        bands = Observation(
            counts,
            [layer.psf for layer in field.layers],
            background=background,
            weight=[layer.weight for layer in field.layers],
        )
        summed = Observation(counts.sum(axis=0), stamps.sum(axis=0), background=background.sum(axis=0))
        for number, observation in enumerate((bands, summed)):
            rows = gpumf.detect(observation, false_sources=0.1).catalog
            found[number] += np.sum(
                np.hypot(x[:, None] - rows["x"].value, y[:, None] - rows["y"].value).min(axis=1) < 2
            )
    assert found[0] > 1.03 * found[1]
