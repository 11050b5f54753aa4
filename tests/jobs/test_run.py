import json
import logging

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from knotwise.exceptions import InputError, RunError
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.source import open_source
from knotwise.jobs.in_memory import fit_source
from knotwise.schema import schema
from knotwise.store.run import open_run
from knotwise.views import report
from tests.batch.stand_in import StandIn, job, plain_series, series, tables_of

pytestmark = pytest.mark.usefixtures("no_workers")


def test_a_run_publishes_its_tables_manifest_and_summary(run, tmp_path, caplog):
    caplog.set_level(logging.INFO, "knotwise")
    summary = run([*plain_series(20), series("tiny", length=2)])

    latest = tmp_path / "out" / "latest"
    manifest = json.loads((latest / "manifest.json").read_text())
    assert latest.resolve() == tmp_path / "out" / "runs" / manifest["run_id"]
    assert {status: n for status, n in manifest["statuses"].items() if n} == {"ok": 20, "too_short": 1}
    assert manifest["rows"] == {name: pq.read_table(latest / name).num_rows for name in manifest["rows"]}
    assert (manifest["rows"]["fitted"], manifest["rows"]["alerts"]) == (20 * 24, 3)
    assert open_run(tmp_path / "out").settings == job(tmp_path)
    for expected in ("21 series", "20 ok, 1 too_short", "Alerts: 3, of which 3 new", "s007: Turned up", str(latest)):
        assert expected in str(summary)
    assert "Finished 21 of 21 series" in caplog.text


@pytest.mark.parametrize("name", ["fitted", "alerts", "shocks"])
def test_tables_have_their_declared_types_in_every_reader_even_when_empty(run, tmp_path, name):
    monthly = pl.date(2000 + pl.col("time") % 100 // 12, pl.col("time") % 100 % 12 + 1, 1).alias("time")
    manifest = run([frame.with_columns(monthly) for frame in plain_series(9)]).run.manifest
    folder = tmp_path / "out" / "latest" / name
    ids = pa.schema({"series_id": pa.string()})
    declared = schema(name, ids, pa.date32(), ()).insert(0, pa.field("run_id", pa.string()))

    assert (manifest["rows"][name] == 0) == (name == "shocks")
    assert pq.read_table(folder).schema == declared
    assert duckdb.read_parquet(f"{folder}/*.parquet").to_arrow_table().schema == declared
    assert pl.read_parquet(folder).schema == pl.DataFrame(declared.empty_table()).schema
    assert pd.read_parquet(folder).shape == (manifest["rows"][name], len(declared))


@pytest.mark.parametrize(
    ("panel", "error", "message"),
    [
        ([series("a").clear()], InputError, "no rows|empty"),
        ([series("a", length=2)], InputError, "None of the 1 series is usable. 1 too_short"),
        ([*plain_series(18), series("fail")], RunError, "max_failed_fraction.*'fail': built to fail"),
    ],
)
def test_a_bad_night_publishes_nothing(run, tmp_path, panel, error, message):
    good = run(plain_series(3)).run
    with pytest.raises(error, match=message):
        run(panel)
    assert open_run(tmp_path / "out").manifest == good.manifest
    assert len(list((tmp_path / "out" / "runs").iterdir())) == 1


def test_reused_rows_have_the_time_of_the_run_that_publishes_them(run):
    panel = [frame.rename({"series_id": "run_time"}) for frame in plain_series(3)]
    first, again = (run(panel, input={"id": "run_time"}).run for _ in range(2))
    assert again.manifest["series"]["reused"] == 3
    times = [each.scan("series").collect()["run_time_"].unique().item() for each in (first, again)]
    assert times[0] < times[1]
    assert times[1].isoformat(timespec="seconds") == again.manifest["started_at"]


def test_failures_up_to_the_limit_are_published(run):
    assert run([*plain_series(19), series("fail")]).run.manifest["statuses"]["failed"] == 1


def test_an_error_that_escapes_the_fitter_costs_only_its_series(run):
    tables = tables_of(run([*plain_series(30), series("s012_raise")]).run)
    assert tables["series"].pop(13)[:3] == ("s012_raise", "failed", "ArithmeticError: built to raise")
    assert tables == tables_of(run(plain_series(30), out="without").run)


def test_a_broken_report_costs_only_the_report(run, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "render_report", lambda run: f"{run.scan('series').collect().height} series")
    run(plain_series(3), output={"report": True})
    assert (tmp_path / "out" / "latest" / "report.html").read_text() == "3 series"

    monkeypatch.setattr(report, "render_report", lambda run: 1 / 0)
    published = run(output={"report": True}).run
    assert published.manifest["rows"]["series"] == 3
    assert "ZeroDivisionError" in published.manifest["notes"][-1]
    assert not (tmp_path / "out" / "latest" / "report.html").exists()


def test_fitting_in_memory_gives_the_same_tables_and_writes_nothing(run, tmp_path):
    settings = job(tmp_path, plain_series(30))
    held = fit_source(open_source(settings.input), settings, StandIn)
    assert not (tmp_path / "out").exists()
    assert tables_of(held) == tables_of(run().run)


@pytest.mark.parametrize("ids", [[], ["^a.*$"], ["length", "id0"]])
def test_any_id_columns_serve(run, ids):
    frames = [series(name).drop("series_id") for name in "ab"[: len(ids) + 1]]
    panel = [frame.hstack([pl.Series(column, [i] * 24) for column in ids]) for i, frame in enumerate(frames)]
    first = run(panel, input={"id": ids}).run
    again = run(input={"id": ids}).run
    assert again.manifest["series"]["reused"] == len(panel)
    assert tables_of(again) == tables_of(first)


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("s3://key:se/cr@et@bucket/a?token=x", "s3://bucket/a"),
        ("cannot reach tls://me:pw@host:8786 today", "cannot reach tls://host:8786 today"),
        ("s3://bucket?secret=ab@cd", "s3://bucket"),
        ("s3://bucket/a?token", "s3://bucket/a"),
        ("s3://bucket/a?flag&token=x", "s3://bucket/a"),
        ("s3://key@bucket/a", "s3://bucket/a"),
        ("s3://bucket/me@home/day-?/k=v/a", "s3://bucket/me@home/day-?/k=v/a"),
        ("/data/me@home/panel-?.parquet", "/data/me@home/panel-?.parquet"),
    ],
)
def test_secrets_are_cut_from_urls(text, public):
    assert without_secrets(text) == public
