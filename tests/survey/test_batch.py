import importlib.util
import inspect
import json
import os
import shutil
import socket
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from distributed import Client
from pyarrow import parquet

import gpumf
from gpumf import progress
from gpumf.cli import main
from gpumf.cli.commands.batch import Meter, detect_options
from gpumf.survey import dispatch, station
from gpumf.survey.cluster import CPU_COUNT, share_cores
from tests.survey.fields import BACKGROUND, PSF, draw, outputs, read_catalog, same_rows, sky


@pytest.fixture
def run(cluster, tmp_path):
    def batch(manifest, **options):
        return gpumf.batch(manifest, tmp_path / "out", scheduler=cluster.address, **{"psf": PSF} | options)

    return batch


def test_each_field_has_the_rows_of_detect_and_a_local_cluster_gives_the_same_files(run, files, tmp_path):
    survey = run(files[:12], false_sources=0.5)
    alone = [gpumf.detect(path, PSF, false_sources=0.5) for path in files[:12]]
    assert all(same_rows(survey.catalog, f"f{n:04d}", one.catalog) for n, one in enumerate(alone))
    assert survey.rows == len(survey.catalog) == sum(len(one.catalog) for one in alone) > 30
    assert survey.false_sources == pytest.approx(sum(one.false_sources for one in alone))
    assert list(survey.catalog["id"]) == list(range(1, survey.rows + 1))
    assert np.all(np.diff(survey.catalog["det_like"]) <= 0)
    assert json.loads(survey.fields["header"][3]) == alone[3].catalog.meta
    with fits.open(tmp_path / "out" / "catalog.fits") as hdus:
        hdus.verify("exception")
    assert survey.catalog["ra"].unit == "deg"
    gpumf.batch(files[:12], tmp_path / "local", psf=PSF, false_sources=0.5, workers=1)
    assert outputs(tmp_path / "local") == outputs(tmp_path / "out")


def test_parquet_holds_the_same_catalog_with_its_units(run, files, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumf.io.large_tables.BLOCK_ROWS", 5)
    survey = run(files[:4])
    table = parquet.read_table(tmp_path / "out" / "catalog.parquet")
    assert table.to_pydict() == {name: survey.catalog[name].tolist() for name in survey.catalog.colnames}
    assert table.schema.field("dec").metadata[b"unit"] == b"deg"
    assert json.loads(table.schema.metadata[b"gpumf"])["FORMATV"] == survey.catalog.meta["FORMATV"]


def test_a_second_run_does_only_what_is_new_failed_or_changed(run, files, tmp_path):
    paths = [shutil.copy(path, tmp_path) for path in files[:5]]
    rows = [{"counts": path, "background": ""} for path in paths]
    os.truncate(paths[1], 5000)
    first = run(rows[:4])
    assert (first.searched, first.failed) == (4, 1)
    assert list(first.fields["status"]) == ["ok", "failed", "ok", "ok"]
    assert "truncated" in first.fields["message"][1]
    shutil.copy(files[1], paths[1])
    assert run(rows[:4]).searched == 1
    assert run(rows[:4], backend="auto", index=None).searched == 0
    shutil.copy(files[9], paths[0])
    rows[2]["background"] = "0.05"
    survey = run(rows)
    assert (survey.searched, survey.reused, survey.failed) == (3, 2, 0)
    assert same_rows(survey.catalog, "f0000", gpumf.detect(files[9], PSF).catalog)
    assert same_rows(survey.catalog, "f0002", gpumf.detect(files[2], PSF, background=0.05).catalog)
    assert set(run(rows[3:]).catalog["field"]) == {"f0003", "f0004"}
    assert run(rows, pfa=1e-8).searched == 5


def test_python_objects_serve_as_defaults_and_are_known_again(run, files):
    options = {"psf": gpumf.GaussianPSF(2), "background": np.full((128, 128), BACKGROUND)}
    assert same_rows(run(files[:2], **options).catalog, "f0001", gpumf.detect(files[1], **options).catalog)
    assert run(files[:2], **options | {"background": options["background"].copy()}).searched == 0
    assert run(files[:2], **options | {"background": options["background"] * 1.1}).searched == 2


def test_a_template_is_found_from_the_working_folder_and_watched_like_any_input(
    run, files, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rng, disc = np.random.default_rng(3), np.hypot(*np.mgrid[-14:15, -14:15]) < 12
    fits.writeto("disc.fits", disc * 1.0)
    fits.writeto("glow.fits", rng.poisson(BACKGROUND + 0.2 * np.pad(disc, 50)), sky())
    options = {"template": "disc.fits", "background": BACKGROUND}
    survey, alone = run(["glow.fits", files[0]], **options), gpumf.detect("glow.fits", PSF, **options).catalog
    rows = survey.catalog[survey.catalog["field"] == "glow"]
    assert list(rows["template"]) == list(alone["template"])
    assert "disc.fits" in rows["template"][0]
    assert list(rows["counts"]) == list(alone["counts"])
    assert parquet.read_table("out/catalog.parquet")["template"].to_pylist() == list(
        survey.catalog["template"]
    )
    fits.writeto("disc.fits", disc * 2.0, overwrite=True)
    assert run(["glow.fits", files[0]], **options).searched == 2


def test_each_field_may_have_its_own_reference(run, files, tmp_path):
    fits.writeto(
        tmp_path / "old.fits", draw(np.random.default_rng(4), (128, 128), []), fits.getheader(files[0])
    )
    survey = run([{"counts": files[0], "reference": tmp_path / "old.fits"}], pfa=1e-5)
    alone = gpumf.detect(files[0], PSF, reference=tmp_path / "old.fits", pfa=1e-5).catalog
    assert len(alone) > 0
    assert same_rows(survey.catalog, "f0000", alone)


def test_a_field_that_kills_its_process_fails_alone(run, files, tmp_path):
    survey = run([*files[:10], shutil.copy(files[0], tmp_path / "poison.fits"), *files[10:20]])
    assert list(survey.fields["name"][survey.fields["status"] == "failed"]) == ["poison"]
    assert "died 2 times: killed" in survey.fields["message"][10]


def test_a_source_in_overlapping_fields_is_marked_with_its_best_row_primary(run, tmp_path):
    rng = np.random.default_rng(1)
    truth = np.array([[20, 30, 80], [100, 30, 80], [110, 90, 80], [170, 60, 80]])
    for name, left, depth in (("shallow", 0, 1), ("deep", 64, 4)):
        counts = draw(rng, (128, 128), truth * [1, 1, depth] - [left, 0, 0], BACKGROUND * depth)
        fits.writeto(tmp_path / f"{name}.fits", counts, sky(0.01, 0, (left, 0)))
    survey = run([tmp_path / "shallow.fits", tmp_path / "deep.fits"], pfa=1e-9)
    rows = survey.catalog
    assert (survey.rows, survey.sources) == (6, 4)
    repeats = rows[~rows["primary"]]
    assert set(repeats["field"]) == {"shallow"}
    best = rows[repeats["primary_id"] - 1]
    np.testing.assert_allclose(best["x"] + 64, repeats["x"], atol=1)
    assert sorted(rows["n_fields"]) == [1, 1, 2, 2, 2, 2]


def test_the_real_observations_give_one_catalog_and_the_truncated_file_fails(run, data):
    cameras = [f"{data}/xmm/{camera}" for camera in ("pn", "mos1", "mos2")]
    rows = [
        {"counts": f"{data}/{name}"}
        for name in (
            "erosita/events-truncated.fits.gz",
            "swift/events.evt.gz",
            "nustar/fpma-sky.img",
            "nustar/fpma-events.evt.gz",
            "hess/crab-events.fits.gz",
        )
    ]
    rows.append({role: "|".join(f"{c}-{role}.fits.gz" for c in cameras) for role in ("counts", "exposure")})
    rows.append({r: f"{data}/fermi/{r}.fits.gz" for r in ("counts", "psf", "background", "exposure")})
    survey = run(rows, psf=None)
    assert list(survey.fields["status"]) == ["failed", *["ok"] * 6]
    assert "truncated" in survey.fields["message"][0]
    assert set(survey.catalog["field"]) == set(survey.fields["name"][1:])
    brightest = survey.catalog[np.char.startswith(survey.catalog["field"], "fpma")][:2]
    assert list(brightest["primary"]) == [True, False]
    assert np.isnan(survey.catalog["counts_2"][survey.catalog["field"] == "counts"]).all()


def test_rates_in_different_units_share_none_and_each_field_gives_its_own(run, files, tmp_path):
    for name, unit in (("time", "s"), ("area", "cm2 s")):
        fits.writeto(tmp_path / f"{name}.fits", np.ones((128, 128)), fits.Header({"BUNIT": unit}))
    rows = [
        {"counts": files[n], "exposure": tmp_path / f"{name}.fits"} for n, name in enumerate(["time", "area"])
    ]
    assert run(rows[:1]).catalog["rate"].unit == "ct / s"
    survey = run(rows)
    assert survey.catalog["rate"].unit is None
    assert list(survey.fields["rate_unit"]) == ["ct / s", "ct / (s cm2)"]


def test_no_name_leaves_the_folder_or_becomes_a_formula_or_a_comment(run, files, tmp_path):
    names = ["../../up", "/tmp/root", "=1+1", "@SUM(A1)", "#3", 'a,"=b', "Größe", "007", "two\nlines"]
    with pytest.warns(gpumf.GpumfWarning, match="formula"):
        survey = run(Table({"name": names, "counts": list(map(str, files[: len(names)]))}))
    written = [*names[:2], "'=1+1", "'@SUM(A1)", *names[4:8], "two lines"]
    assert list(survey.fields["name"]) == written
    assert set(parquet.read_table(tmp_path / "out/catalog.parquet")["field"].to_pylist()) == set(written)
    assert sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*")) == [
        "out",
        *(f"out/{name}" for name in ("catalog.fits", "catalog.parquet", "fields.ecsv", "results.sqlite")),
    ]


def test_tasks_in_flight_are_bounded_however_long_the_manifest(run, files, monkeypatch):
    flying, submit = [], dispatch.Dispatcher._submit

    def counting(self, jobs):
        submit(self, jobs)
        flying.append(len(self._flying))

    class Impatient(progress.Listener):
        def advance(self, task, done, total):
            if done > 100:
                raise KeyboardInterrupt

    monkeypatch.setattr(dispatch.Dispatcher, "_submit", counting)
    with progress.listening(Impatient()), pytest.raises(KeyboardInterrupt):
        run(files * 100, background=BACKGROUND)
    assert 2 <= max(flying) <= 4
    assert len(flying) < 100


def test_files_are_read_while_their_task_still_waits(files, tmp_path, monkeypatch):
    order, search = [], station.Station.search

    def searching(self, jobs):
        outcomes = search(self, jobs)
        order.append("searched")
        return outcomes

    monkeypatch.setattr(station, "read_ahead", order.append)
    monkeypatch.setattr(station.Station, "search", searching)
    gpumf.batch(files[:2], tmp_path, psf=PSF, background=BACKGROUND, workers=1)
    assert sorted(order[:2]) == list(map(str, files[:2]))
    assert order[2:] == ["searched"] * 2


@pytest.mark.parametrize("workers", [None, 1, 2, 1000])
@pytest.mark.parametrize("jobs", [1, 3, 10_000])
def test_workers_and_their_threads_never_outnumber_the_cores(workers, jobs):
    count, threads = share_cores(workers, jobs)
    assert 1 <= count * threads <= CPU_COUNT


def test_the_command_sums_up_and_its_status_tells_of_failures(cluster, files, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["batch", "-o", "out", "--psf", PSF, "--scheduler", cluster.address, *map(str, files[:3])]
    assert main(command) == 0
    assert main([*command, "absent.fits"]) == 1
    said = capsys.readouterr()
    assert "3 ok (3 from an earlier run), 1 failed" in said.out
    assert f"Found {len(read_catalog(tmp_path / 'out'))} sources, with 0.3 false expected" in said.out
    assert "field absent failed" in said.err


def test_a_survey_in_which_every_field_fails_has_a_catalog_with_its_columns(run, files):
    survey = run(files[:2], psf=None)
    assert (survey.failed, len(survey.catalog)) == (2, 0)
    assert {"id", "field", "x", "significance", "primary"} <= set(survey.catalog.colnames)


def test_progress_shows_fields_a_second_and_the_time_left(capsys):
    meter = Meter(iter([0, 20]).__next__)
    meter.advance("fields", 1, 10_001)
    meter.advance("fields", 401, 10_001)
    assert capsys.readouterr().err == "gpumf: 401 of 10,001 fields, 20 fields/s, about 8 min left\n"


def test_every_option_that_the_command_takes_from_detect_is_a_keyword_of_detect():
    names = {action.dest for action in detect_options()}
    assert {"psf", "pfa", "backend"} <= names <= set(inspect.signature(gpumf.detect).parameters)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--workers", "0"], "workers must be a whole number"),
        (["--workers", "1", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        (["--pfa", "2"], "pfa must be between 0 and 1"),
        (["--pfa", "1e-6", "--false-sources", "1"], "not both"),
        (["--psf", "gaussian:x"], "sigma"),
        (["--exposure", "absent.fits"], "absent.fits: no such file"),
        (["--backend", "fortran"], "there is no backend"),
    ],
)
def test_bad_options_are_refused_before_anything_is_made(arguments, message, files, tmp_path, capsys):
    assert main(["batch", str(files[0]), "-o", str(tmp_path / "out"), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_without_dask_the_command_says_what_to_install(files, tmp_path, capsys, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if "dis" in name else find(name))
    assert main(["batch", str(files[0]), "-o", str(tmp_path)]) == 2
    assert "pip install '.[survey]'" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer_is_one_line(files, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("gpumf.survey.cluster.CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    assert main(["batch", str(files[0]), "-o", str(tmp_path), "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"no Dask scheduler answers at {address}" in line


def test_a_client_of_the_caller_is_used_and_left_open(cluster, files, tmp_path):
    with Client(cluster.address, set_as_default=False) as client:
        assert gpumf.batch(files[:2], tmp_path, psf=PSF, scheduler=client).rows > 0
        assert client.submit(abs, -1).result() == 1


def test_a_table_that_no_batch_wrote_needs_overwrite(run, files, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/catalog.fits").write_text("mine")
    with pytest.raises(gpumf.InputError, match="already exists"):
        run(files[:1])
    assert os.listdir(tmp_path / "out") == ["catalog.fits"]
    assert len(run(files[:1], overwrite=True).catalog)


def test_a_folder_from_a_newer_gpumf_or_a_damaged_one_is_left_alone(run, files, tmp_path):
    run(files[:1])
    store, before = tmp_path / "out/results.sqlite", outputs(tmp_path / "out")
    with closing(sqlite3.connect(store)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(gpumf.InputError, match="format version 2, from a newer gpumf"):
        run(files[:2])
    store.write_text("not a database" * 100)
    with pytest.raises(gpumf.InputError, match="damaged"):
        run(files[:2])
    assert outputs(tmp_path / "out") == before
