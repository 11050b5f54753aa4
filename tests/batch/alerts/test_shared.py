import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import knotwise
from knotwise.batch.alerts.shared import shared_changes
from knotwise.batch.alerts.turns import add_turns, count_turns
from knotwise.config.settings import Settings
from knotwise.jobs.run import run_job
from knotwise.schema import schema
from tests.batch.stand_in import job, series
from tests.model.panels import frame

LENGTH = 300


def turns_of(knots=(), jumps=(), count=100, regions=None, names=None):
    """From rows of series, time and size."""
    names = names or [f"s{i}" for i in range(count)]
    ids = pa.table({"level": names})
    rows = {
        "knots": [{"level": names[i], "time": t, "slope_change": size, "probability": 1} for i, t, size in knots],
        "shocks": [{"level": names[i], "time": t, "size": size, "kind": "jump"} for i, t, size in jumps],
    }
    tables = {name: pa.Table.from_pylist(each, schema(name, ids.schema, pa.int64(), ())) for name, each in rows.items()}
    facts = pl.DataFrame({"usable": [True] * count}).with_columns(first=1.0, last=float(LENGTH), step=1.0, lookback=24)
    attributes = pa.table({"region": regions} if regions else {})
    return count_turns(tables, pl.DataFrame(), facts, ids, attributes, Settings())


def by_chance(count, seed, each=4):
    """Commoner in the middle, as the turns of random walks are."""
    rng = np.random.default_rng(seed)
    times = 1 + (LENGTH * rng.beta(2, 2, (count, each))).astype(int)
    return [(i, time, rng.normal()) for i, own in enumerate(times.tolist()) for time in own]


@pytest.mark.parametrize("count", [5, 40, 3000])
def test_independent_series_share_nothing(count):
    assert sum(len(shared_changes([turns_of(by_chance(count, seed), count=count)], 0.95)) for seed in range(5)) == 0


def test_a_turn_is_one_row_whether_series_bend_jump_or_both_and_each_counts_once():
    knots = [(i, 150 + i % 5, -5.0) for i in range(25)] + [(i, 140, -9.0) for i in (60, 61)]
    jumps = [(i, 152, -100.0) for i in range(10, 40)]
    regions = ["north"] * 45 + ["south"] * 55
    [row] = shared_changes([turns_of(knots, jumps, regions=regions)], 0.9).iter_rows(named=True)
    assert (row["kind"], row["direction"], row["time"], row["group"]) == ("jump", "down", 152, "north")
    assert (row["n_series"], row["share"]) == (40, 0.4)


def test_a_gradual_turn_stands_out_of_the_rest_and_an_even_spread_names_no_group():
    rng = np.random.default_rng(1)
    knots = by_chance(100, 0, each=3) + [(i, int(rng.normal(200, 3)), -9.0) for i in range(60)]
    [row] = shared_changes([turns_of(knots, regions=["a", "a", "a", "b"] * 25)], 0.95).iter_rows(named=True)
    assert (row["direction"], row["group"]) == ("down", None)
    assert row["time_lower"] < row["time"] == pytest.approx(200, abs=2)
    assert row["n_series"] == pytest.approx(58, abs=10)


def test_totals_are_not_counted_beside_their_parts():
    turns = turns_of(jumps=[(i, 9, 1.0) for i in range(7)], count=7, names=[*"abcdef", "(all)"])
    assert shared_changes([turns], 0.95).select("n_series", "share").rows() == [(6, 1.0)]


def test_what_is_kept_does_not_grow_with_the_number_of_series():
    chunk = turns_of(by_chance(100, 0))
    assert [len(frame) for frame in add_turns([chunk] * 50)] == [len(frame) for frame in chunk]


@pytest.mark.usefixtures("no_workers")
def test_alerts_name_their_shared_change_whatever_the_chunks(run):
    panel = [series(f"s{i:02d}", bend_at=2018 if i < 12 else None, sharpness=-1) for i in range(30)]
    summary = run([*panel, series("alone", bend_at=2018)])
    assert len(summary.run.manifest["files"]["series"]) > 1
    assert summary.run.scan("shared_changes").select("direction", "time", "n_series").collect().rows() == [
        ("down", 2018, 12)
    ]
    alerts = summary.run.scan("alerts").collect()
    assert alerts.filter(pl.col("shared_change").is_null())["series_id"].to_list() == ["alone"]


@pytest.mark.parametrize("totals", [[], [["region"], []]])
def test_the_group_is_named_also_where_totals_make_the_attribute_an_id(totals):
    values = 100 + np.random.default_rng(0).normal(size=(30, 90))
    values[:12, 60:] -= 20
    rows = frame(values).with_columns(
        region=pl.when(pl.col("series_id") < 12).then(pl.lit("north")).otherwise(pl.lit("south"))
    )
    result = knotwise.fit(rows, input={"attributes": ["region"], "totals": totals})
    assert result.shared_changes.select("n_series", "group").rows() == [(12, "north")]


@pytest.mark.parametrize(("count", "struck"), [(4, 3), (20, 12)])
def test_a_lockdown_that_has_just_begun_is_one_row_that_phases_and_alerts_join(count, struck):
    values = 100 + np.random.default_rng(0).normal(size=(count, 40))
    values[:struck, -3:] -= 50
    result = knotwise.fit(frame(values), input={"totals": [[]]})
    assert result.shared_changes.select("shared_change", "direction", "n_series").rows() == [(1, "down", struck)]
    members = sorted(map(str, range(struck)))
    assert sorted(result.phases.filter(shared_change=1)["series_id"]) == members
    assert sorted(result.alerts.filter(shared_change=1)["series_id"]) == ["(all)", *members]


@pytest.mark.usefixtures("no_workers")
def test_a_reused_phase_loses_the_number_of_a_shared_change_that_is_gone(tmp_path):
    values = 100 + np.random.default_rng(0).normal(size=(8, 40))
    values[:, -6:] -= 50
    numbers = [
        run_job(job(tmp_path, [frame(values[:count])])).run.scan("phases").collect()["shared_change"].count()
        for count in (8, 2)
    ]
    assert numbers == [8, 0]
