"""From the columns of a table to `Events`: positions, energies, and the rows that count."""

from typing import Any

import numpy as np

from gpumf.arrays import BoolArray, FloatArray
from gpumf.errors import InputError
from gpumf.io import attitude, headers
from gpumf.io.energy import KEV
from gpumf.io.event_tables import POSITIONS, EventTable, Screen
from gpumf.io.events import LONG_LIST, Events
from gpumf.io.good_times import in_good_times
from gpumf.io.grid import Grid
from gpumf.io.instruments import Instrument, identify
from gpumf.io.pixels import extremes
from gpumf.io.threads import in_threads

# Rows that are enough to tell how a chip lies on the sky.
CHIP_ROWS = 20_000


def read_events(
    table: EventTable, good_times: FloatArray | None, *, energies: bool, times: bool = False, wcs: Any = None
) -> Events:
    """The usable events of a table. Energies and times take memory, so they are kept only if asked for.

    ``wcs`` is that of X and Y, in place of any that the table has.
    """
    instrument = identify(table.header)
    columns, frame, own_wcs = _positions(table)
    energy = energy_column(table, instrument) if energies else None
    screens = _screens(table, instrument, good_times)
    wanted = [*columns, *(["TIME"] if times and "TIME" in table.names else []), *(energy or ())[:1]]
    values = table.load([*wanted, *screens.values()])
    loaded = dict(zip(wanted, values, strict=False))
    passed = dict(zip(screens, values[len(wanted) :], strict=True))
    del values
    if not len(loaded[columns[0]]):
        raise InputError(f"{table.name} has no events")
    for column in columns if frame else ():
        if headers.angle_unit(table.unit(column)) == "rad":
            loaded[column] = np.degrees(loaded[column])
    box = _box(*(loaded[column] for column in columns))
    placed = _placed(table, columns, [loaded[name] for name in columns], box, frame, own_wcs is not None)
    notes = _keep(loaded, {"have no position": placed, **passed}, table.name)
    x, y = (loaded[column] for column in columns)
    sky = Grid((1, 1), None if frame else wcs or own_wcs)
    return Events(
        name=table.name,
        header=table.header,
        x=x,
        y=y,
        frame=frame,
        sky=sky,
        first=int(own_wcs is not None),
        box=_box(x, y) if notes else box,
        time=loaded["TIME"].astype(float, copy=False) if "TIME" in loaded else None,
        good_times=good_times,
        energy=loaded[energy[0]] if energy else None,
        kev=energy[1:] if energy else (1.0, 0.0),
        readout=_readout(table, instrument, sky),
        notes=notes,
    )


def _screens(table: EventTable, instrument: Instrument | None, good_times: Any) -> dict[str, Screen]:
    """The tests on other columns than the position, under the words for the events that fail them."""
    screens = {}
    if good_times is not None and "TIME" in table.names:
        screens["lie outside the good times"] = Screen("TIME", lambda time: in_good_times(time, good_times))
    if instrument and instrument.outside and instrument.outside[0] in table.names:
        column, bit = instrument.outside

        def in_view(flags: Any) -> BoolArray:
            return (flags if flags.dtype in (np.int32, np.int64) else flags.astype(np.int64)) & bit == 0

        screens["lie outside the field of view"] = Screen(column, in_view)
    return screens


def _positions(table: EventTable) -> tuple[tuple[str, str], str | None, Any]:
    """The columns of the position, their frame if they are degrees, and their WCS if they are pixels."""
    pairs = [row for row in POSITIONS if {row[0], row[1]} <= set(table.names)]
    if pairs[0][2] is None:
        numbers = table.names.index("X") + 1, table.names.index("Y") + 1
        wcs = headers.column_wcs(table.header, numbers, table.name)
        # eSASS leaves X and Y blank, about (0, 0), until it is asked to fill them.
        if len(pairs) == 1 or (wcs is not None and np.any(wcs.wcs.crval)):
            return ("X", "Y"), None, wcs
    x, y, frame = next(row for row in pairs if row[2])
    if frame == "icrs" and headers.text(table.header, "RADESYS", "RADECSYS").upper() == "FK4":
        frame = f"fk4 B{headers.number(table.header, 'EQUINOX') or 1950:g}"
    return (x, y), frame, None


def energy_column(table: EventTable, instrument: Instrument | None) -> tuple[str, float, float] | None:
    """The column of energies, the keV in one unit of it, and the keV at its zero."""
    known = (
        instrument.energy
        if instrument and instrument.energy and instrument.energy[0] in table.names
        else None
    )
    for column in ([known[0]] if known else []) + ["ENERGY", "PI", "E"]:
        unit = table.unit(column).lower() if column in table.names else None
        if unit in KEV:
            return column, KEV[unit], 0.0
        if known or (column == "ENERGY" and unit == ""):
            return known or (column, 1.0, 0.0)
    return None


def _box(x: FloatArray, y: FloatArray) -> tuple[float, float, float, float]:
    left, right, bottom, top = (float(end) for axis in (x, y) for end in extremes(axis, np.min, np.max))
    return left, right, bottom, top


def _placed(
    table: EventTable,
    columns: tuple[str, str],
    values: list[FloatArray],
    box: tuple[float, ...],
    frame: str | None,
    has_wcs: bool,
) -> BoolArray | None:
    """Which events have a position; None if all do. A test is made only if the extremes call for it."""
    tests = []
    for axis, (column, positions) in enumerate(zip(columns, values, strict=True)):
        least, most = box[2 * axis : 2 * axis + 2]
        number = table.names.index(column) + 1
        low, high, null = (
            headers.number(table.header, f"{key}{number}") for key in ("TLMIN", "TLMAX", "TNULL")
        )
        if frame:
            low, high = ((-360, 360), (-90, 90))[axis]
        elif low is None or high is None or low >= high:
            low, high = -1e30, 1e30
        else:
            low, high = low - 0.5, high + 0.5
        if not low <= least <= most <= high:
            tests.append((positions >= low) & (positions <= high))
        if null is not None and least <= null <= most and positions.dtype.kind != "f":
            tests.append(positions != null)
    # Files also mark a lost position by the same impossible number in both columns.
    if not box[0] > 0:
        mark = 0 if frame else np.nanmin(values[0], initial=0)
        if frame or mark < 0 or has_wcs:
            tests.append((values[0] != mark) | (values[1] != mark))
    return np.logical_and.reduce(tests) if tests else None


def _keep(loaded: dict[str, FloatArray], tests: dict[str, Any], name: str) -> tuple[str, ...]:
    """Drop the rows that fail a test, and say how many and why."""
    notes, keep = [], None
    for reason, passed in tests.items():
        if passed is None or passed.all():
            continue
        keep = passed if keep is None else keep & passed
        if not keep.any():
            raise InputError(f"all the events of {name} {reason}; check how it was made")
        notes.append(
            f"events of {name} that {reason} are left out: {len(passed) - np.count_nonzero(passed):,}"
        )
    if keep is not None:
        columns = list(loaded)
        kept = in_threads(lambda number: _kept(loaded[columns[number]], keep), range(len(columns)))
        loaded.update(zip(columns, kept, strict=True))
    return tuple(notes)


def _kept(values: FloatArray, keep: BoolArray) -> FloatArray:
    """``values[keep]``, for which a long list is overwritten."""
    if len(values) < LONG_LIST:
        return values[keep]
    from gpumf.io.tally import close_up

    return values[: close_up(values, keep)]


def _readout(table: EventTable, instrument: Instrument | None, sky: Grid) -> float | None:
    """The position angle of the readout: measured if the chip's own columns are there, else from the roll."""
    if instrument is None or instrument.readout is None or sky.wcs is None:
        return None
    if not set(instrument.readout) <= set(table.names):
        return attitude.readout_from_roll(table.header, instrument)
    x, y, *chip = table.load(["X", "Y", *instrument.readout], CHIP_ROWS)
    placed = (x > 0) & (y > 0)
    step = attitude.readout_from_events(x[placed], y[placed], *(column[placed] for column in chip))
    column, row = sky.wcs.wcs.crpix
    return None if step is None else attitude.position_angle(sky, column, row, step)
