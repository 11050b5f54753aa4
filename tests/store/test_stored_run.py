"""`format_1/latest` was published by knotwise 0.1.0. Never make it again: every later version must open it as it is."""

import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import knotwise
from knotwise.store.run import open_run
from knotwise.views.report import render_report
from tests.batch.stand_in import series

STORED = Path(__file__).parent / "format_1"


def test_a_stored_run_opens_with_every_table():
    run = open_run(STORED)
    assert (run.manifest["format_version"], run.settings.sampling.draws) == (1, 200)
    assert {name: run.scan(name).collect().height for name in run.tables} == run.manifest["rows"]
    assert knotwise.load(STORED).series.select("series_id", "status").rows() == [
        ("bent", "ok"),
        ("flat", "constant"),
        ("tiny", "too_short"),
    ]
    assert knotwise.load(STORED).knots["time"].to_list() == [date(2018, 1, 1)]


def test_a_stored_run_can_be_drawn():
    assert "bent" in render_report(open_run(STORED))
    assert knotwise.load(STORED).plot("bent").axes


@pytest.mark.usefixtures("no_workers")
def test_a_new_run_carries_on_from_a_stored_ones_alerts(run, tmp_path):
    shutil.copytree(STORED, tmp_path / "out")
    stored = open_run(STORED).manifest
    new = run([series("bent", 25, bend_at=2018).with_columns(time=pl.date("time", 1, 1))]).run
    alerts, history = (new.scan(name).collect() for name in ("alerts", "alert_history"))
    assert alerts.select("is_new", "first_run_id").rows() == [(False, stored["run_id"])]
    assert new.manifest["news"] == []
    assert history.select("series_id", "alert_id", "state").rows() == [("bent", alerts["alert_id"].item(), "open")]
    assert history["first_run_time"].item().isoformat(timespec="seconds") == stored["started_at"]


def test_a_stored_run_opens_with_a_scheduler_that_it_ignored():
    run = open_run(STORED)
    run.manifest["settings"]["run"]["scheduler"] = "tcp://127.0.0.1:8786"
    assert run.settings.run.backend == "local"
