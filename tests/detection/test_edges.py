"""Sources on and beyond the edge of a mask."""

import numpy as np
import pytest

import gpumf
from tests.skies import add_sources, gaussian, noise

SPACING, EDGE = 48, 40


def along_an_edge(rng, y, counts):
    """The rows of a line of sources with the sky masked from `EDGE` on, and the source of each."""
    shape = (60, SPACING * len(y))
    image = add_sources(
        rng, noise(rng, 0.05, shape), SPACING * (np.arange(len(y)) + 0.5), y, counts, gaussian(2)
    )
    valid = np.broadcast_to(np.arange(shape[0])[:, None] < EDGE, shape)
    rows = gpumf.detect(image, "gaussian:2", background=0.05, valid=valid, false_sources=0.01).catalog
    return rows, (rows["x"].value // SPACING).astype(int)


def test_faint_sources_on_the_edge_do_not_slide_out_and_turn_bright():
    rng = np.random.default_rng(0)
    y, counts = EDGE + rng.uniform(-1, 2, 400), np.full(400, 40.0)
    rows, source = along_an_edge(rng, y, counts)
    assert len(rows) > 200
    # The likelihood alone makes one in seven this much too bright.
    assert np.mean(rows["counts"] > 3 * counts[source]) < 0.025
    assert np.median(rows["y"] - y[source]) == pytest.approx(0, abs=0.5)


def test_a_bright_source_beyond_the_edge_stays_there():
    rng = np.random.default_rng(1)
    y = np.full(40, EDGE + 2.0)
    rows, source = along_an_edge(rng, y, np.full(40, 20_000))
    assert sorted(source) == list(range(40))
    for name, truth in (("y", y), ("counts", 20_000)):
        pulls = (rows[name] - truth) / rows[f"{name}_err"]
        assert abs(np.mean(pulls)) < 3 / np.sqrt(40)
        assert np.std(pulls) == pytest.approx(1, abs=0.35)
