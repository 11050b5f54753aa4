"""Each `format_N/latest` was published by the release of that format, `format_2`'s from the panel beside it.

Never make them again: every later version must open them as they are.
"""

import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import knotwise
from knotwise.store.run import open_run
from knotwise.views.report import render_report
from tests.batch.stand_in import series

STORED, SECOND = (Path(__file__).parent / f"format_{version}" for version in (1, 2))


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


def test_a_run_of_the_second_format_opens_whole():
    run, result = open_run(SECOND), knotwise.load(SECOND)
    assert run.manifest["format_version"] == 2
    assert {name: run.scan(name).collect().height for name in run.tables} == run.manifest["rows"]
    assert result.alerts.filter(shop="dropped").select("kind", "time", "owner").rows() == [
        ("jump", date(2024, 7, 1), "own")
    ]
    assert "dropped" in render_report(run)
    assert result.plot(("north", "dropped")).axes


def test_alerts_that_the_second_format_left_open_keep_their_ids(tmp_path):
    shutil.copytree(SECOND / "latest", tmp_path / "latest")
    ids = {"id": ["region", "shop"], "attributes": ["owner"], "regressors": ["fair"], "totals": [["region"], []]}
    new = knotwise.run(
        SECOND / "panel.parquet",
        input=ids,
        output={"path": str(tmp_path), "report": False},
        run={"workers": 1},
    ).alerts
    assert set(new["alert_id"]) == set(knotwise.load(SECOND).alerts["alert_id"])
    assert not new["is_new"].any()
