"""One job, from its files to its rows. Nothing that a bad field raises gets past here."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpumf.api.detection import detect
from gpumf.errors import GpumfWarning, InputError
from gpumf.io.cards import printable
from gpumf.survey import tiles
from gpumf.survey.jobs import Column, Job, Outcome, Result
from gpumf.version import __version__

# A field that fails for another reason than its input has met a fault of ours; this much of it is kept.
MAX_MESSAGE = 500


def outcome_of(job: Job) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", GpumfWarning)
        try:
            outcome = _search(job)
        except InputError as error:
            outcome = Result(_line(error))
        except MemoryError:
            outcome = Result("out of memory; use fewer workers, or smaller tiles with --tile")
        except Exception as error:
            outcome = Result(f"{type(error).__name__}: {_line(error)[:MAX_MESSAGE]}")
    said = tuple(dict.fromkeys(_line(each.message) for each in caught))
    return replace(outcome, warnings=said) if isinstance(outcome, Result) else outcome


def _search(job: Job) -> Outcome:
    if job.version != __version__:
        raise InputError(f"the worker has gpumf {__version__} and the command {job.version}; use one version")
    if job.box is not None:
        catalog = tiles.search_tile(job.data, job.options, job.box)
        if isinstance(catalog, str):
            return Result(header={"EMPTY": catalog})
        return _packed([(column, column.data) for column in catalog.itercols()], catalog.meta)
    if cut := tiles.cut_for(job.data, job.options, job.tile):
        return cut
    rows = detect(job.data, **job.options)._rows
    return _packed(rows.columns(), rows.meta)


def _packed(columns: Sequence[tuple[Any, np.ndarray]], header: Mapping[str, Any]) -> Result:
    """From an astropy column that describes each, and its values."""
    arrays = [_as_fits_holds(data) for _, data in columns]
    described = tuple(
        Column.of(model)._replace(dtype=data.dtype.str)
        for (model, _), data in zip(columns, arrays, strict=True)
    )
    rows = np.empty(len(arrays[0]), [(column.name, column.dtype) for column in described])
    for column, data in zip(described, arrays, strict=True):
        rows[column.name] = data
    return Result(header=dict(header), columns=described, rows=rows.tobytes(), count=len(rows))


def _as_fits_holds(data: np.ndarray) -> np.ndarray:
    return np.array([printable(text) for text in data.tolist()], str) if data.dtype.kind == "U" else data


def _line(message: object) -> str:
    return "".join(c if c.isprintable() else " " for c in " ".join(str(message).split()))
