"""Batches at full size. They write up to 7 GB of temporary files, and delete them."""

import os
import pickle
import re
import resource
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.spatial import KDTree

import gpumf
from gpumf import progress
from gpumf.survey import dispatch
from gpumf.survey.folder import publish
from gpumf.survey.store import open_store
from tests.conftest import DATA
from tests.survey.clusters import is_gone, searchers, wait_for
from tests.survey.fields import (
    BACKGROUND,
    PSF,
    draw,
    outputs,
    read_catalog,
    same_rows,
    scattered,
    sky,
    start,
    write_fields,
    write_manifest,
)

FIELDS = 2000
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
LOOP = """
import pickle, sys, gpumf
result, psf, background, *paths = sys.argv[1:]
found = [gpumf.detect(path, psf, background=background).catalog.as_array() for path in paths]
with open(result, "wb") as file:
    pickle.dump(found, file)
"""


@pytest.fixture
def scratch(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """2,000 different fields of 1024² with 30 sources each, and the kernels compiled."""
    folder = tmp_path_factory.mktemp("survey")
    paths = write_fields(folder, FIELDS, side=1024, sources=30)
    for background in ("adaptive", BACKGROUND):
        gpumf.detect(paths[0], PSF, background=background)
    os.sync()
    yield paths
    shutil.rmtree(folder)


def finished(job):
    said = job.communicate()
    assert job.returncode == 0, said
    return said[0]


def peak_memory(job):
    """The most resident memory, in MB, that the command and each of its searchers ever held."""
    peaks = {}
    while job.poll() is None:
        with suppress(OSError, psutil.Error, TypeError):
            for pid in [job.pid, *(each.pid for each in psutil.Process(job.pid).children())]:
                peaks[pid] = (
                    int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1e3
                )
        time.sleep(0.1)
    finished(job)
    return peaks.pop(job.pid), sorted(peaks.values())[-2:]


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@pytest.mark.parametrize(("background", "count"), [(BACKGROUND, FIELDS), ("adaptive", FIELDS)])
def test_speed_of_two_workers_against_a_loop_of_detect(benchmark, say, survey, scratch, background, count):
    """Both are timed as commands, from start to finish."""
    paths, loop = survey[:count], [sys.executable, "-c", LOOP, scratch / "loop", PSF, str(background)]
    arguments = [write_manifest(scratch / "m.csv", paths), "-o", scratch, "--psf", PSF, "--workers", 2]
    began, before = time.perf_counter(), cpu_of_children()
    subprocess.run([*loop, *paths], env=os.environ | ONE_THREAD, check=True)
    peer, between = time.perf_counter() - began, cpu_of_children()
    benchmark.pedantic(lambda: finished(start(*arguments, "--background", background)), rounds=1)
    ours, catalog = benchmark.stats["min"], read_catalog(scratch)
    alone = pickle.loads((scratch / "loop").read_bytes())
    by_field = catalog.group_by("field").groups
    own = dict(zip(by_field.keys["field"], by_field, strict=True))
    same = sum(same_rows(own[f"n{n}"], f"n{n}", Table(rows)) for n, rows in enumerate(alone))
    say(
        f"{count} fields of 1024², background {background}: two workers {ours:.1f} s, loop {peer:.1f} s, "
        f"{peer / ours:.2f}x (target 1.7x); "
        f"CPU a field: {1e3 * (cpu_of_children() - between) / count:.1f} ms "
        f"against {1e3 * (between - before) / count:.1f} ms; the same rows in {same} fields (target: all)"
    )
    assert same == count


def test_memory_does_not_grow_with_the_survey(say, survey, scratch):
    totals = []
    for count in (FIELDS // 10, FIELDS):
        manifest, options = write_manifest(scratch / "m.csv", survey[:count]), ["--background", BACKGROUND]
        command, workers = peak_memory(start(manifest, "-o", scratch / str(count), "--psf", PSF, *options))
        totals.append(np.array([command + sum(workers), command]))
        say(f"{count} fields: the command {command:.0f} MB, workers {np.round(workers)} MB")
    growth = totals[1] / totals[0] - 1
    say(f"peak memory grows by {growth[0]:.1%} in all, {growth[1]:.1%} in the command (target: within 20%)")
    assert growth.max() < 0.2


def test_the_work_that_no_further_node_shares(say, scratch):
    """The command's own time: for each field as it is searched, and for the tables of 1.4 million rows."""
    files, marks = write_fields(scratch / "fields", 1, side=1024, sources=40), []

    class Watcher(progress.Listener):
        def advance(self, task, done, total):
            marks.append((done, time.process_time()))

    with progress.listening(Watcher()):
        gpumf.batch(files * 200, scratch, psf=PSF, workers=2)
    fields, seconds = np.subtract(marks[-1], marks[0])
    say(
        f"the command: {1e3 * seconds / fields:.1f} ms of CPU a field, "
        f"{1e3 * seconds / len(marks):.0f} ms a task"
    )
    names, rng = [f"field {number}" for number in range(35_000)], np.random.default_rng(0)
    with open_store(str(scratch)) as store:
        result = store.get("f0000")
        rows = result.array().copy()
        for name in names:
            # A tenth of each field's rows are also in the field before.
            shared = len(rows) // 10
            for axis, low, high in (("ra", 0, 360), ("dec", -60, 60)):
                rows[axis] = np.append(rows[axis][-shared:], rng.uniform(low, high, len(rows) - shared))
            store.put(name, "", "", replace(result, rows=rows.tobytes()))
        store.commit()
        began = time.process_time()
        found = publish(str(scratch), store, names, 0, {})
    seconds = time.process_time() - began
    say(f"tables of {found.rows:,} rows, {found.sources:,} primary: {seconds:.0f} s of CPU")
    assert found.sources / found.rows == pytest.approx(1 - shared / len(rows), abs=0.01)


def test_a_manifest_of_100_000_rows_starts_at_once(say, scratch, monkeypatch):
    files = write_fields(scratch / "fields", 10, side=1024, sources=30)
    gpumf.detect(files[0], PSF)
    # Every row has a path of its own, which must be looked up.
    links = [scratch / "fields" / f"link{number}.fits" for number in range(100_000)]
    for number, link in enumerate(links):
        os.link(files[number % 10], link)
    times, flying, submit = [], [], dispatch.Dispatcher._submit

    def counting(self, jobs):
        submit(self, jobs)
        flying.append(len(self._flying))

    class Watcher(progress.Listener):
        def advance(self, task, done, total):
            times.append(time.perf_counter())
            if done > 100:
                raise KeyboardInterrupt

    monkeypatch.setattr(dispatch.Dispatcher, "_submit", counting)
    manifest, began = write_manifest(scratch / "m.csv", links), time.perf_counter()
    with progress.listening(Watcher()), pytest.raises(KeyboardInterrupt):
        gpumf.batch(manifest, scratch / "out", psf=PSF, workers=2)
    say(
        f"100,000 rows: first result stored after {times[0] - began:.1f} s (target 30 s); "
        f"at most {max(flying)} tasks in flight (target: bounded, at 4)"
    )
    assert max(flying) <= 4


def test_twenty_kills_of_the_job_and_one_of_a_worker_change_nothing(say, scratch):
    manifest = write_manifest(scratch / "m.csv", write_fields(scratch / "fields", 1500, side=256))
    options = ["--psf", PSF, "--background", BACKGROUND, "--workers", 2]
    finished(start(manifest, "-o", scratch / "calm", *options))
    arguments, rng = [manifest, "-o", scratch / "killed", *options], np.random.default_rng(0)
    log = scratch / "killed" / "results.sqlite-wal"

    def stamp():
        return log.stat().st_mtime_ns if log.exists() else 0

    def wait_for_a_result():
        before = stamp()
        wait_for(lambda: stamp() != before)

    def kill(job):
        family = searchers(job.pid)
        job.kill()
        job.communicate()
        wait_for(lambda: all(map(is_gone, family)), 30)
        return job.returncode == -9

    landed = 0
    for _ in range(6):  # while it starts, makes the store and starts the cluster
        job = start(*arguments)
        time.sleep(rng.uniform(0.3, 2.5))
        landed += kill(job)
    for _ in range(10):  # while results come in
        job = start(*arguments)
        wait_for(lambda job=job: searchers(job.pid))
        wait_for_a_result()
        time.sleep(rng.uniform(0, 0.4))
        landed += kill(job)
    for number in range(4):  # while it writes the tables
        job = start(*arguments)
        if number == 0:
            worker = wait_for(lambda job=job: searchers(job.pid))[0]
            wait_for_a_result()
            worker.kill()
        old = set(log.parent.glob(".gpumf-*"))
        wait_for(lambda old=old: set(log.parent.glob(".gpumf-*")) - old)
        time.sleep(rng.uniform(0, 0.2))
        landed += kill(job)
    finished(start(*arguments))
    same = outputs(scratch / "killed") == outputs(scratch / "calm")
    say(f"{landed} SIGKILLs to the job (target 20), 1 to a worker: tables identical to the byte: {same}")
    assert same
    assert not list(log.parent.glob(".gpumf-*"))


def test_a_mosaic_of_32768_squared_fits_in_2_gb_a_worker(say, scratch):
    """With an exposure map and an estimated background, which take the most memory."""
    side, strip, rng, truth = 32768, 1024, np.random.default_rng(0), []
    streams = {}
    for name, kind in (("counts", np.int16), ("exposure", np.float32)):
        header = fits.PrimaryHDU(np.zeros((1, 1), kind), sky(corner=(-side // 2, -side // 2))).header
        header.update(NAXIS1=side, NAXIS2=side)
        streams[name] = fits.StreamingHDU(scratch / f"{name}.fits", header)
    for bottom in range(0, side, strip):
        seams = [(x - 0.5, y, 100) for x in range(4096, side, 4096) for y in (200, 700)]
        sources = np.vstack([seams, scattered(rng, (strip, side), 300)])
        streams["counts"].write(draw(rng, (strip, side), sources))
        streams["exposure"].write(np.full((strip, side), 1000, np.float32))
        truth.append(np.array(seams)[:, :2] + [0, bottom])
    for stream in streams.values():
        stream.close()
    options = ["--psf", PSF, "--exposure", scratch / "exposure.fits", "--pfa", 1e-10, "--workers", 2]
    began, before = time.perf_counter(), cpu_of_children()
    command, workers = peak_memory(start(scratch / "counts.fits", "-o", scratch / "out", *options))
    catalog, truth = read_catalog(scratch / "out"), np.vstack(truth)
    rows = KDTree(np.column_stack([catalog["x"], catalog["y"]])).query_ball_point(
        truth, 2, return_length=True
    )
    say(
        f"32,768² mosaic: {max(workers):.0f} MB a worker (target 2,000), {command:.0f} MB in the command; "
        f"{time.perf_counter() - began:.0f} s, {cpu_of_children() - before:.0f} s of CPU; "
        f"{np.count_nonzero(rows == 1)} of {len(truth)} sources on seams have exactly one row"
    )
    assert max(workers) < 2000
    assert np.count_nonzero(rows == 1) > 0.99 * len(truth)


@pytest.mark.skipif(not DATA.is_dir(), reason="the real observations are not in ../shared/data")
def test_all_the_real_observations(say, scratch):
    data = DATA
    plain = [*data.glob("*/*events*"), *data.glob("xmm/*-counts.fits.gz"), data / "nustar/fpma-sky.img"]
    rows = [{"counts": path} for path in [*sorted(plain), data / "fermi/gammapy-dataset.fits.gz"]]
    for folder, names in {
        "chandra": {"counts": "cutout-counts", "psf": "cutout-psf"},
        "erosita": {"counts": "counts", "psf": "psfmap", "background": "background", "valid": "detmask"},
        "fermi": {role: role for role in ("counts", "psf", "background", "exposure")},
        "rosat": {role: role for role in ("counts", "exposure")},
    }.items():
        rows.append({role: data / folder / f"{name}.fits.gz" for role, name in names.items()})
    rows.append({role: data / f"fermi/{role}-cube.fits.gz" for role in ("counts", "psf", "background")})
    rows.append({"counts": data / "galex/flare-cube.fits.gz", "psf": "gaussian:2.2arcsec"})
    found = gpumf.batch(rows, scratch)
    failed = list(found.fields["name"][found.fields["status"] == "failed"])
    say(
        f"{len(rows)} real fields: {found.rows} rows of {found.sources} sources in one catalog; "
        f"failed: {', '.join(failed)} (target: the truncated file alone)"
    )
    assert failed == ["events-truncated"]
