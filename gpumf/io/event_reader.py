"""An Observation from an event list."""

import warnings

import numpy as np

from gpumf.errors import GpumfWarning, InputError
from gpumf.io import attitude, headers
from gpumf.io.binning import binned, straight_line
from gpumf.io.energy import Band, parse_bands
from gpumf.io.event_columns import read_events
from gpumf.io.event_layout import chosen_grid, disc, field_of_view, has_pixels, loaded_map, none_on_grid
from gpumf.io.event_tables import EventTable
from gpumf.io.events import Events
from gpumf.io.fits_files import FitsFile
from gpumf.io.good_times import read_good_times
from gpumf.io.grid import Grid, check_size, shape_text
from gpumf.io.inferred import with_footprint, within_cut
from gpumf.io.instrument_psfs import default_psf
from gpumf.io.instruments import identify
from gpumf.io.options import Options
from gpumf.io.origin import Origin
from gpumf.io.psfs import load_psfs
from gpumf.observation import Observation
from gpumf.psf.tabulated import ProfileTable

# With this many events in the bands, the others would add nothing to the footprint.
PLENTY = 1_000_000
# How DATAMODE starts for Swift, XMM-Newton and Chandra when a CCD is clocked without a pause.
TIMING_MODES = ("WINDOWED", "TIMING", "BURST", "CC33")
GRATINGS = ("HETG", "LETG")


def event_observation(
    table: EventTable, file: FitsFile | None, options: Options, times: bool = False
) -> Observation:
    """The events binned. They stay with the observation, and so do their ``times`` if asked for."""
    name, instrument = table.name, identify(table.header)
    bands = parse_bands(options.energy)
    _warn_of_mode(table)
    psf, psf_note = (options.psf, "") if options.psf is not None else default_psf(file, table.header, name)
    psf = load_psfs(psf, len(bands or [None]), name)
    by_energy = any(isinstance(one, ProfileTable) and len(one.energies) > 1 for one in np.atleast_1d(psf))
    wcs = None if options.wcs is None else headers.checked_wcs(options.wcs, name)
    good_times = None if file is None else read_good_times(file, table.header)
    maps = {role: loaded_map(getattr(options, role), role) for role in ("exposure", "background", "valid")}
    by_energy |= getattr(maps["exposure"], "energies", None) is not None
    energies = bool(bands or by_energy or (instrument and instrument.knee))
    events = read_events(table, good_times, energies=energies, times=times, wcs=wcs)
    if wcs is not None and events.frame is not None:
        raise InputError(f"{name} has sky positions already; to choose its grid, give bin or a map, not wcs")
    _check_bands(events, bands)
    has_map = any(has_pixels(maps[role]) for role in ("exposure", "background"))
    circle = None if has_map else field_of_view(events, instrument)
    grid, how = chosen_grid(events, maps, options.bin, psf, bands, circle)
    check_size((len(bands or [None]), *grid.shape), f"binning {name}", "choose a larger bin")
    counts = binned(events, grid, bands)
    total = int(counts.sum(dtype=np.int64))
    if total == 0:
        raise none_on_grid(events, grid, maps)
    line = straight_line(events, grid)
    origin = Origin(
        name,
        instrument,
        attitude.pointing(table.header, grid),
        attitude.live_time(table.header),
        events.readout,
        attitude.node(table.header, instrument),
        physical=line and (line[0], line[1], line[2] + 1, line[3] + 1),
        events=events,
        notes=(*events.notes, _binning_note(name, total, bands, grid, how), *filter(None, [psf_note])),
        inputs=_inputs(bands, grid),
    )
    observation = Observation(
        counts, psf, **maps, wcs=grid.wcs, weight=options.weight, energy=bands, _origin=origin
    )
    if has_pixels(maps["background"]):
        return observation
    photons = binned(events, grid, None) if bands and total < PLENTY else counts
    if has_map:
        return within_cut(observation, photons) if options.background is None else observation
    return with_footprint(observation, photons, circle and disc(grid, circle))


def _warn_of_mode(table: EventTable) -> None:
    mode, grating = (headers.text(table.header, key).upper() for key in ("DATAMODE", "GRATING"))
    if mode.startswith(TIMING_MODES):
        message = f"{table.name} is in the mode {mode}, which images one axis only, so no PSF will fit it"
        warnings.warn(message, GpumfWarning, stacklevel=2)
    elif grating in GRATINGS:
        message = f"{table.name} was taken through the {grating}, so a bright source's spectra will give rows"
        warnings.warn(f"{message}; leave them out with valid", GpumfWarning, stacklevel=2)


def _check_bands(events: Events, bands: tuple[Band, ...] | None) -> None:
    if bands is None:
        return
    if events.energy is None:
        raise InputError(
            f"{events.name} has no energies in a known unit; leave out energy, or add an ENERGY column"
        )
    for band in bands:
        if not (events.in_band(band, events.sample).any() or events.in_band(band).any()):
            known = events.energy[np.isfinite(events.energy)].astype(float)
            if not len(known):
                raise InputError(f"the energies of {events.name} are all blank; leave out energy")
            span = Band(*(max(end(known) * events.kev[0] + events.kev[1], 0) for end in (np.min, np.max)))
            raise InputError(
                f"{events.name} has no events at {band}; its energies are {span}, so choose among those"
            )


def _binning_note(name: str, total: int, bands: tuple[Band, ...] | None, grid: Grid, how: str) -> str:
    band = f" at {', '.join(map(str, bands))}" if bands else ""
    size = "" if grid.pixel_scale is None else f" of {grid.pixel_scale:.4g}″"
    if grid.columns is not None and grid.columns != (1, 1, 0, 0):
        step, _, x, y = grid.columns
        how = f"; X = {-x / step:.8g} + {1 / step:g} x and Y = {-y / step:.8g} + {1 / step:g} y"
    return f"{total:,} events of {name}{band} were binned into {shape_text(grid.shape)} pixels{size}{how}"


def _inputs(bands: tuple[Band, ...] | None, grid: Grid) -> tuple[tuple[str, str], ...]:
    size = f"{grid.pixel_scale:.6g}arcsec" if grid.pixel_scale else f"{1 / (grid.columns or (1,))[0]:g}"
    return (("energy", ", ".join(map(str, bands))), ("bin", size)) if bands else (("bin", size),)
