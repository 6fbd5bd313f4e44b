import numpy as np
import pytest

import gpumf
from gpumf import Flag
from tests.skies import add_sources, gaussian, king, lattice, nearest, noise


@pytest.mark.parametrize("background", [0.005, 1])
@pytest.mark.parametrize(
    "group",
    [
        [(4.5, 0, 300)],
        [(7, 0, 300)],
        [(6, 0, 3000)],
        [(13, 0, 3000)],
        [(8, 0, 300), (4, 7, 300)],
        [(6, 0, 300), (12, 0, 300)],
    ],
    ids=["unresolved pair", "close pair", "beside a bright one", "clear of a bright one", "triangle", "line"],
)
def test_neighbours_are_fitted_together(group, background):
    rng = np.random.default_rng(len(group))
    x, y = lattice(rng, 8, 70)
    turn = np.exp(2j * np.pi * rng.random(64))
    image = add_sources(rng, noise(rng, background, (560, 560)), x, y, 300, gaussian(2))
    for dx, dy, counts in group:
        offset = complex(dx, dy) * turn
        add_sources(rng, image, x + offset.real, y + offset.imag, counts, gaussian(2))
    catalog = gpumf.detect(image, "gaussian:2", background=background).catalog
    assert abs(len(catalog) - 64 * (1 + len(group))) <= 1
    rows = nearest(catalog, x, y)[0]
    pulls = (rows["counts"] - 300) / rows["counts_err"]
    assert abs(np.mean(pulls)) < 0.5
    assert 0.7 < np.std(pulls) < 1.35
    assert np.all((rows["flags"] & Flag.BLENDED > 0) == (group[0][0] < 9))


def test_a_faint_source_does_not_hide_a_fainter_one_on_its_slope():
    """At 3.6 widths the fainter one often has no peak of its own, and hardly widens the other."""
    rng, flux = np.random.default_rng(5), gpumf.threshold(1, "gaussian:2", 1e-7).flux
    x, y = lattice(rng, 14, 50)
    offset = 7.2 * np.exp(2j * np.pi * rng.random(len(x)))
    image = add_sources(rng, noise(rng, 1, (700, 700)), x, y, 3.3 * flux, gaussian(2))
    add_sources(rng, image, x + offset.real, y + offset.imag, 1.7 * flux, gaussian(2))
    catalog = gpumf.detect(image, "gaussian:2", background=1, pfa=1e-7).catalog
    assert abs(len(catalog) - 2 * len(x)) <= 4


@pytest.mark.parametrize("wrong", [0.93, 1.07])
@pytest.mark.parametrize("seed", range(3))
def test_a_bright_king_with_a_wrong_core_is_one_row_and_its_faint_neighbour_another(wrong, seed):
    rng = np.random.default_rng(seed)
    image = add_sources(
        rng, noise(rng, 0.02, (400, 400)), [200.3, 252.3], [199.6, 238.6], [50_000, 150], king(3, 1.5)
    )
    catalog = gpumf.detect(image, gpumf.KingPSF(3 * wrong, 1.5), false_sources=0.01).catalog
    assert len(catalog) == 2
    np.testing.assert_allclose(catalog["x"], [200.3, 252.3], atol=1.5)
    np.testing.assert_allclose(catalog["counts"], [50_000, 150], rtol=0.03, atol=60)
    assert not np.any(catalog["flags"] & Flag.EXTENDED)


@pytest.mark.parametrize("background", [0.05, None], ids=["known", "estimated"])
@pytest.mark.parametrize(
    ("radii", "counts"), [(king(2.5, 1.6), 20_000), (king(10, 1.6), 3000)], ids=["wings", "cluster"]
)
def test_light_that_the_psf_lacks_does_not_break_up_into_rows(radii, counts, background):
    rng = np.random.default_rng(5)
    rows = []
    for _ in range(5):
        image = add_sources(rng, noise(rng, 0.05, (200, 200)), 100.3, 99.8, counts, radii)
        catalog = gpumf.detect(image, "gaussian:2", background=background, false_sources=0.01).catalog
        assert np.hypot(catalog["x"][0] - 100.3, catalog["y"][0] - 99.8) < 2
        rows.append(len(catalog))
    assert sum(rows) <= 8


def test_a_point_on_a_glow_keeps_its_own_row():
    rng = np.random.default_rng(6)
    x, y = lattice(rng, 4, 140)
    image = add_sources(rng, noise(rng, 0.1, (560, 560)), x, y, 2000, gaussian(12))
    add_sources(rng, image, x + 14, y - 6, 60, gaussian(2))
    catalog = gpumf.detect(image, "gaussian:2", background=0.1, pfa=2.87e-7).catalog
    points = catalog[catalog["flags"] & Flag.EXTENDED == 0]
    assert len(catalog) - len(points) == 16
    assert np.sum(nearest(points, x + 14, y - 6)[1] < 2) >= 14
    assert len(points) <= 18


def test_a_crowded_field_is_resolved():
    rng = np.random.default_rng(7)
    x, y = rng.uniform(5, 295, (2, 400))
    counts = 10 ** rng.uniform(1.8, 3, 400)
    image = add_sources(rng, noise(rng, 0.02, (300, 300)), x, y, counts, gaussian(1.5))
    catalog = gpumf.detect(image, "gaussian:1.5", background=0.02).catalog
    apart = np.sort(np.hypot(x[:, None] - x, y[:, None] - y), axis=1)[:, 1] > 5
    assert np.mean(nearest(catalog, x[apart], y[apart])[1] < 1) > 0.98
    assert len(catalog) <= 400
    assert not np.any(catalog["flags"] & Flag.RING)
    assert catalog["counts"].sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize(("counts", "background"), [(3e4, 0.1), (1e5, 0.1), (1e5, None), (3e6, None)])
def test_a_core_hollowed_by_pile_up_is_one_row(counts, background):
    y, x = np.indices((160, 160))
    arriving = counts * gpumf.KingPSF(1.1, 1.9).density(np.hypot(x - 80.3, y - 79.6))
    image = noise(np.random.default_rng(8), 0.1 + arriving * np.exp(-arriving / 400))
    catalog = gpumf.detect(image, "king:1.1,1.9", background=background, false_sources=0.01).catalog
    assert len(catalog) == 1
    assert (catalog["x"][0], catalog["y"][0]) == pytest.approx((80.3, 79.6), abs=0.7)


def test_four_equal_sources_in_a_square_are_not_a_ring():
    rng = np.random.default_rng(9)
    image = add_sources(rng, noise(rng, 0.05, (80, 80)), [36, 44, 36, 44], [36, 36, 44, 44], 500, gaussian(2))
    assert len(gpumf.detect(image, "gaussian:2", background=0.05).catalog) == 4


@pytest.mark.parametrize("background", [0.1, None], ids=["known", "estimated"])
@pytest.mark.parametrize("lit", [0, 1], ids=["in the sharp layer", "in the wide layer"])
def test_a_bright_source_in_one_layer_alone_is_one_row(lit, background):
    rng = np.random.default_rng(10)
    cores, images = (1.5, 2.5), [noise(rng, 0.1, (200, 200)) for _ in range(2)]
    add_sources(rng, images[lit], 85.3, 100.6, 30_000, king(cores[lit], 1.7))
    psfs = [gpumf.KingPSF(core, 1.7) for core in cores]
    (row,) = gpumf.detect(images, psfs, background=background, weight=[1, 3], false_sources=0.01).catalog
    assert (row["x"], row["y"]) == pytest.approx((85.3, 100.6), abs=0.1)
    assert row[f"counts_{lit + 1}"] == pytest.approx(30_000, rel=0.06)
    assert row[f"counts_{2 - lit}"] < 100
