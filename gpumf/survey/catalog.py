"""One catalog from the results of all the fields. Only a few numbers for each row are ever in memory."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import table

from gpumf.api.columns import COLUMNS, build_table
from gpumf.arrays import IntArray
from gpumf.io import frames
from gpumf.io.atomic import writing
from gpumf.io.cards import printable, stamped
from gpumf.io.large_tables import FitsRows, write_parquet
from gpumf.survey.jobs import Column, Result
from gpumf.survey.overlaps import leaders, match_radius
from gpumf.survey.store import Store

FITS_NAME, PARQUET_NAME = "catalog.fits", "catalog.parquet"
ADDED = (
    Column("field_row", "<i8", "", "", "The row's id in the catalog of its field alone"),
    Column("primary", "|b1", "", "", "Whether this is the best row of its source"),
    Column("primary_id", "<i8", "", "", "The id of that best row"),
    Column("n_fields", "<i4", "", "", "Number of fields in which the source was found"),
)
# The columns that a catalog has even if no field gave one.
ALWAYS = (
    "id x y x_err y_err counts counts_err background score det_like significance extent extent_like flags"
)


@dataclass(frozen=True, eq=False)
class Index:
    """The rows of the survey, most significant first."""

    columns: list[Column]
    places: IntArray  # of each row, taken field by field
    fields: IntArray  # by place, as is the next
    leaders: IntArray

    @property
    def sources(self) -> int:
        return int(np.count_nonzero(self.leaders == np.arange(len(self.leaders))))


def _results(store: Store, names: Sequence[str]) -> Iterator[tuple[int, Result]]:
    for number, name in enumerate(names):
        result = store.get(name)
        if result is not None and not result.error:
            yield number, result


def index_rows(store: Store, names: Sequence[str]) -> Index:
    layouts: dict[tuple[Column, ...], None] = {}
    packed = bytearray()
    for number, result in _results(store, names):
        layouts[result.columns] = None
        rows, keys = result.array(), np.full((result.count, 6), np.nan)
        keys[:, 0], keys[:, 1] = rows["det_like"], number
        if "ra" in rows.dtype.names:
            keys[:, 2] = match_radius(rows) * np.radians(result.header["PIXSCALE"] / 3600)
            keys[:, 3:] = frames.unit_vectors(rows["ra"], rows["dec"])
        packed += keys.tobytes()
    keys = np.frombuffer(packed).reshape(-1, 6)
    order = np.argsort(-keys[:, 0], kind="stable")
    keys[:] = keys[order]
    fields = keys[:, 1].astype(np.int32)
    return Index(
        _all_columns(list(layouts)), np.argsort(order), fields, leaders(keys[:, 3:], keys[:, 2], fields)
    )


def _all_columns(layouts: list[tuple[Column, ...]]) -> list[Column]:
    """Every column that some field has. One whose unit differs among the fields has none."""
    if not layouts:
        empty = {name: np.zeros(0, {"id": "i8", "flags": "i4"}.get(name, "f8")) for name in ALWAYS.split()}
        layouts = [tuple(map(Column.of, build_table(empty, None, {}).itercols()))]
    found: dict[str, Column] = {}
    for column in (column for layout in layouts for column in layout):
        known = found.setdefault(column.name, column)
        known = known._replace(dtype=np.promote_types(known.dtype, column.dtype).str)
        if column.unit != known.unit:
            about = f"{column.description}; its unit is rate_unit in fields.ecsv"
            known = known._replace(unit="", description=about)
        found[column.name] = known
    usual = list(COLUMNS)
    return sorted(found.values(), key=lambda c: usual.index(c.name) if c.name in usual else len(usual))


def write_catalogs(
    folder: str, store: Store, names: Sequence[str], index: Index, header: Mapping[str, Any]
) -> None:
    field = Column("field", f"<U{max(map(len, names))}", "", "", "Name of the field")
    columns = [index.columns[0], field, *index.columns[1:], *ADDED]
    model = table.Table(
        [
            table.Column(
                np.zeros(0, c.dtype), c.name, None, (), 0, c.description, c.unit or None, c.style or None
            )
            for c in columns
        ],
        meta={"EXTNAME": "CATALOG", **stamped(header)},
    )
    widths = {c.name: np.dtype(c.dtype).itemsize // 4 for c in columns if "U" in c.dtype}
    widths["field"] = max(len(printable(name)) for name in names)
    with (
        writing(os.path.join(folder, FITS_NAME), overwrite=True) as fits_draft,
        writing(os.path.join(folder, PARQUET_NAME), overwrite=True) as parquet_draft,
        open(fits_draft, "wb+") as file,
    ):
        stored = FitsRows(file, model, len(index.places), widths)
        _fill(stored, store, names, index)
        write_parquet(parquet_draft, model, _with_names(stored.blocks(), names, index))


def _fill(stored: FitsRows, store: Store, names: Sequence[str], index: Index) -> None:
    members = np.bincount(index.leaders, minlength=len(index.leaders))
    blank = np.zeros(1, stored.dtype)
    for column in index.columns:
        blank[column.name] = np.nan if "f" in column.dtype else blank[column.name]
    start = 0
    for number, result in _results(store, names):
        places, own = index.places[start : start + result.count], result.array()
        rows, leader = np.repeat(blank, result.count), index.leaders[places]
        for name in own.dtype.names:
            rows[name] = own[name]
        rows["id"], rows["field"], rows["field_row"] = places + 1, printable(names[number]), own["id"]
        rows["primary"], rows["primary_id"], rows["n_fields"] = leader == places, leader + 1, members[leader]
        stored.put(places, rows)
        start += result.count


def _with_names(
    blocks: Iterator[dict[str, Any]], names: Sequence[str], index: Index
) -> Iterator[dict[str, Any]]:
    """Parquet takes the names as they are, where FITS has only ASCII."""
    start = 0
    for block in blocks:
        fields = index.fields[start : start + len(block["id"])]
        start += len(fields)
        yield block | {"field": [names[field] for field in fields.tolist()]}
