"""What a bank adds to a point search, or puts in its place."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gpumf.arrays import FloatArray, IntArray
from gpumf.backends.scene import Scene
from gpumf.backends.sources import Sources
from gpumf.backends.windows import boxes_around
from gpumf.detection.findings import Findings
from gpumf.detection.measurements import Measurements
from gpumf.detection.roster import Roster, Search, positions


@dataclass(frozen=True, eq=False)
class Outcome:
    """Findings whose rows are the bank's. Their maps are still those of the point search."""

    findings: Findings
    columns: Mapping[str, Any] = field(default_factory=dict)  # beyond those of a plain catalog
    header: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def model_of(findings: Findings) -> tuple[Search, Roster]:
    """The scene that a search ended with, and every source in its model."""
    return findings._search, findings._found


def light_of(search: Search, found: Roster, cell: int = 1, sources: Sources | None = None) -> FloatArray:
    """The counts of ``found`` as [layer, y, x] in cells; or of other ``sources`` in the same places."""
    windows = boxes_around(*positions(found), found["reach"], search.scene.shape)
    sources = np.ascontiguousarray(found["source"] if sources is None else sources)
    return np.maximum(search.stamps.render(search.scene, sources, windows, cell), 0)


def response_of(scene: Scene) -> FloatArray:
    """share · exposure as [layer, y, x], and zero where not usable."""
    response = scene.exposure * scene.share[:, None, None].astype(np.float32) * (scene.background > 0)
    return np.broadcast_to(response, scene.counts.shape)


def with_rows(
    findings: Findings, parts: Sequence[Measurements], false_sources: float
) -> tuple[Findings, IntArray]:
    """``findings`` with the rows of ``parts``, most significant first; and the order that they took."""
    order = np.argsort(-np.concatenate([part.det_like for part in parts]), kind="stable")
    columns = {each.name: [getattr(part, each.name) for part in parts] for each in fields(Measurements)}
    joined: dict[str, Any] = {
        name: None if own[0] is None else np.concatenate(own)[order] for name, own in columns.items()
    }
    changed = copy.copy(findings)
    changed.measurements, changed.false_sources = Measurements(**joined), false_sources
    return changed, order


def rows_of(found: Measurements, rows: IntArray) -> Measurements:
    columns = (getattr(found, each.name) for each in fields(Measurements))
    chosen: list[Any] = [None if column is None else column[rows] for column in columns]
    return Measurements(*chosen)
