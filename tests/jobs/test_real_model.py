"""The job with the real model, where the stand-in would prove too little."""

import re

import duckdb
import polars as pl
import pytest

from knotwise.inputs.source import open_source
from knotwise.jobs.in_memory import fit_source
from knotwise.jobs.run import run_job
from knotwise.simulation import write_panel
from tests.batch.stand_in import job, tables_of

pytestmark = pytest.mark.usefixtures("no_workers")


def simulated(folder, series):
    write_panel(folder / "simulated.parquet", series, 120)
    return pl.read_parquet(folder / "simulated.parquet")


def with_awkward_series(rows):
    first = rows.head(120)
    awkward = [first.with_columns(value=1.0), first.head(2), pl.concat([first, first])]
    return [rows, *(frame.with_columns(series_id=pl.lit(f"0{i}_odd")) for i, frame in enumerate(awkward))]


@pytest.mark.parametrize("preset", ["textbook", "auto"])
def test_fresh_incremental_and_in_memory_runs_agree(tmp_path, preset):
    panel = pl.concat(with_awkward_series(simulated(tmp_path, 20)))
    tables = [*job(tmp_path).output.tables, "draws"]
    sections = {"preset": preset, "output": {"tables": tables}, "sampling": {"draws": 100}}
    changed = pl.col("series_id").str.contains("^(00|02|11)_")
    run_job(job(tmp_path, [panel.with_columns(pl.col("value") + changed)], **sections))

    settings = job(tmp_path, [panel], **sections)
    incremental = run_job(settings).run
    assert incremental.manifest["series"]["reused"] == 20
    assert tables_of(incremental) == tables_of(fit_source(open_source(settings.input), settings))
    assert tables_of(incremental) == tables_of(run_job(job(tmp_path, out="fresh", run={"workers": 7}, **sections)).run)


def test_most_recent_bends_are_alerted_and_few_alerts_are_false(tmp_path):
    settings = job(tmp_path, [simulated(tmp_path, 200)], output={"tables": ["alerts"]})
    alerts = run_job(settings).run.scan("alerts").collect()
    knots = pl.read_parquet(tmp_path / "simulated_true_knots.parquet").select("series_id", knot="time")
    near = alerts.join(knots, on="series_id").filter((pl.col("time") - pl.col("knot")).dt.total_days().abs() <= 366)
    true, rate = alerts["alert_id"].is_in(near["alert_id"].to_list()), settings.alerts.false_discovery_rate
    assert near["series_id"].unique().str.ends_with("_recent").sum() >= 0.8 * 20
    assert 1 - true.mean() <= rate + 2 * (rate * (1 - rate) / len(true)) ** 0.5


def test_each_query_in_the_manual_finds_rows(tmp_path, repository, monkeypatch):
    rows = simulated(tmp_path, 20)
    earlier = rows.filter(pl.col("time") < rows["time"][108])
    for panel in (earlier, rows):
        run_job(job(tmp_path, [*with_awkward_series(rows)[1:], panel], out="outputs"))
    monkeypatch.chdir(tmp_path)
    queries = re.findall(r"```sql\n(.*?)```", (repository / "docs" / "operations.md").read_text("utf-8"), re.DOTALL)
    assert len(queries) >= 5
    for query in queries:
        assert duckdb.connect().execute(query).fetchall(), query
