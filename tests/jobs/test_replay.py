from datetime import date

import polars as pl
import pytest

from knotwise.exceptions import ConfigError
from knotwise.jobs.replay import run_replay
from tests.batch.stand_in import StandIn, job, series

pytestmark = pytest.mark.usefixtures("no_workers")


def replayed(folder, panel, nights, **sections):
    summary = run_replay(job(folder, panel, **sections), nights, StandIn)
    return summary, pl.read_parquet(folder / "out" / "replay" / "alerts" / "*.parquet")


def test_each_night_has_the_alerts_of_a_run_on_the_rows_known_by_then(run, tmp_path):
    spoiled_later = pl.concat([series("b", bend_at=2016), series("b", 1, start=2023)])
    panel = [series("a", bend_at=2020), spoiled_later, series("c", 19), series("young", 2, start=2022)]
    summary, alerts = replayed(tmp_path, [*panel, series("a", 1, start=2300)], 5)
    assert alerts.filter("is_new").select("series_id", "as_of").sort("series_id").rows() == [
        ("a", 2021),
        ("b", 2019),
        ("c", 2021),
    ]
    for year in range(2019, 2024):
        nightly = run([frame.filter(pl.col("time") <= year) for frame in panel], out="nightly").run.scan("alerts")
        expected = nightly.drop("run_id", "first_run_id").collect()
        assert alerts.filter(as_of=year).select(expected.columns).equals(expected)
    assert "5 night(s), 2019 to 2023" in str(summary)
    assert "1 on the first night, and 2 new after it" in str(summary)


def test_a_replay_replaces_the_last_and_leaves_published_runs_alone(run, tmp_path):
    def published():
        files = (path for path in (tmp_path / "out").rglob("*") if path.is_file() and "replay" not in path.parts)
        return {path: path.read_bytes() for path in files}

    run([series("a", bend_at=2015)])
    before = published()
    assert len(replayed(tmp_path, None, 3)[1]) == 3
    assert replayed(tmp_path, None, 1)[1].select("as_of", "is_new").rows() == [(2023, True)]
    assert published() == before


def test_nights_are_steps_of_the_given_frequency_and_an_id_keeps_its_name(tmp_path):
    yearly = series("a", bend_at=2015).rename({"series_id": "as_of"})
    halves = [yearly.with_columns(time=pl.date("time", month, 9)) for month in (2, 8)]
    _, alerts = replayed(tmp_path, halves, 2, input={"id": "as_of", "frequency": "1y", "duplicates": "sum"})
    assert alerts.select("as_of", "as_of_", "slope_after").rows() == [
        ("a", date(year, 1, 1), 2) for year in (2022, 2023)
    ]


def test_more_nights_than_steps_are_cut_and_none_are_refused(tmp_path, caplog):
    summary, alerts = replayed(tmp_path, [series("a", 6)], 30)
    assert (len(summary.nights), len(alerts)) == (6, 0)
    assert "only 6 steps" in caplog.text
    assert "0 on the first night" in str(summary)
    with pytest.raises(ConfigError, match="--nights"):
        replayed(tmp_path, None, 0)
