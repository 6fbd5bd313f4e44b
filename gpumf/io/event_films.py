"""The photons of event lists, on the pixels and the timeline of a flare search."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gpumf.arrays import BoolArray, FloatArray, IntArray
from gpumf.backends.bank import MAX_SLOTS
from gpumf.errors import InputError
from gpumf.flares.film import Film, Timeline
from gpumf.io import pixels
from gpumf.io.binning import straight_line
from gpumf.io.events import Events
from gpumf.io.field import Field
from gpumf.io.good_times import in_good_times, merged
from gpumf.io.grid import Grid
from gpumf.layer import Layer
from gpumf.observation import Observation

# Slots of a list that has no frames.
USUAL_SLOTS = 1 << 13
# Times are on frames if this share of them repeat.
REPEATED = 0.05
# With no good times given, a pause is a gap if it is this many times the median of so many on either side.
GAP_PAUSES, NEIGHBOURS = 30, 15
CHUNK = 1 << 18


def event_film(
    observations: list[Observation],
    field: Field,
    frames: list[float],
    good: FloatArray | None,
    step: float | None,
) -> tuple[Film, Field]:
    """``frames`` are the lengths that the headers give, and ``good`` the user's own good times."""
    lists = [one._origin.events for one in observations if one._origin.events is not None]
    timing = [_timing(events, frame, good is not None) for events, frame in zip(lists, frames, strict=True)]
    intervals = reduce(_shared, [own for own, _ in timing] + ([] if good is None else [good]))
    names = " and ".join(events.name for events in lists)
    if not len(intervals):
        raise InputError(f"there is no good time {'that is shared by' if len(lists) > 1 else 'in'} {names}")
    live = float(np.diff(intervals).sum())
    step = step or max(frame for _, frame in timing) or live / USUAL_SLOTS
    timeline = Timeline(intervals, int(np.clip(round(live / step), 2, MAX_SLOTS)))
    keys, rng, number = [], np.random.default_rng(0), 0
    for one, events, (_, frame) in zip(observations, lists, timing, strict=True):
        assert events.time is not None
        bands = one._bands or ()
        for rows in (slice(first, first + CHUNK) for first in range(0, len(events), CHUNK)):
            place, time = _places(events, one, field, rows, rng), events.time[rows]
            kept = (place >= 0) & in_good_times(time, intervals)
            # A photon came at any time in its frame, and a window may hold any part of one.
            position = (
                timeline.position(np.nan_to_num(time)) + (rng.random(len(time)) - 0.5) * frame / timeline.step
            )
            slot = np.minimum(np.abs(np.minimum(position, 2 * timeline.slots - position)), timeline.slots - 1)
            chosen = [events.in_band(band, rows, bands) for band in bands]
            for layer, wanted in enumerate(chosen or [kept], number):
                key = (place + layer * field.shape[0] * field.shape[1]) * MAX_SLOTS + slot.astype(np.int64)
                keys.append(key[kept & wanted & is_usable(field.layers[layer], place)])
        number += len(bands) or 1
    pixel, slot = np.divmod(np.sort(np.concatenate(keys)), MAX_SLOTS)
    if not len(pixel):
        raise InputError(f"no event of {names} lies in the good time; check that both use the same clock")
    notes = [
        f"{events.name} has no good-time intervals, so {len(own)} inferred from its events stand for them"
        for events, (own, _) in zip(lists, timing, strict=True)
        if events.good_times is None and good is None
    ]
    film = Film(field.layers, pixel, slot.astype(np.int32), np.ones(len(pixel)), timeline)
    return film, replace(field, notes=(*field.notes, *notes))


def is_usable(layer: Layer, place: IntArray) -> BoolArray:
    usable = np.ones(len(place), bool)
    for values in filter(pixels.is_image, (layer.valid, layer.exposure, layer.background)):
        usable &= np.ravel(values)[place] > 0  # type: ignore[arg-type]
    return usable


def _places(
    events: Events, own: Observation, field: Field, rows: slice, rng: np.random.Generator
) -> IntArray:
    """The flat index of each event's pixel, or −1 off the grid."""
    grid, physical = Grid(field.shape, field.wcs), own._origin.physical
    line = straight_line(events, grid)
    if field.wcs is None and physical is not None:
        line = physical[0], physical[1], physical[2] - 1, physical[3] - 1
    if line is None:
        x, y = events.pixels(grid, rows)
    else:
        x, y = (axis[rows].astype(float) for axis in (events.x, events.y))
        if np.all(x % 1 == 0):  # whole numbers would beat against pixels that hold unequal numbers of them
            x, y = (axis + rng.uniform(-0.49, 0.49, len(axis)) for axis in (x, y))
        x, y = x * line[0] + line[2], y * line[1] + line[3]
    x, y = np.floor(x + 0.5), np.floor(y + 0.5)
    inside = (x >= 0) & (x < field.shape[1]) & (y >= 0) & (y < field.shape[0])
    return np.where(inside, y * field.shape[1] + x, -1).astype(np.int64)


def _timing(events: Events, frame: float, is_given: bool) -> tuple[FloatArray, float]:
    """The good time of a list, and the length of its frames; zero if it has none."""
    assert events.time is not None
    finite = events.time[np.isfinite(events.time)]
    time = np.unique(finite)
    if len(time) < 2:
        raise InputError(f"{events.name} has no times that differ, so it cannot be searched for flares")
    pauses = np.diff(time)
    if len(time) < (1 - REPEATED) * len(finite):
        frame = max(frame, float(np.quantile(pauses, 0.1)))
    elif frame * 16 * MAX_SLOTS < time[-1] - time[0]:
        frame = 0.0  # the tick of a clock, not a frame
    if events.good_times is not None:
        return events.good_times, frame
    if is_given:
        return np.array([[-1e300, 1e300]]), frame
    usual = float(np.median(pauses))
    long = np.flatnonzero(pauses > GAP_PAUSES * usual)
    padded, offsets = np.pad(pauses, NEIGHBOURS, constant_values=usual), np.arange(1, NEIGHBOURS + 1)
    sides = [np.median(padded[long[:, None] + NEIGHBOURS + sign * offsets], axis=1) for sign in (-1, 1)]
    gaps = long[pauses[long] > GAP_PAUSES * np.maximum(*sides)]
    intervals = np.column_stack([time[np.append(0, gaps + 1)], time[np.append(gaps, -1)]])
    return merged(intervals + np.array([-0.5, 0.5]) * max(frame, usual)), frame


def _shared(one: FloatArray, other: FloatArray) -> FloatArray:
    """The time that is in both sets of intervals."""
    edges = np.unique(np.concatenate([one.ravel(), other.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    both = [np.searchsorted(each.ravel(), pieces.mean(axis=1)) % 2 == 1 for each in (one, other)]
    return merged(pieces[both[0] & both[1]])
