from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.batch.alerts.choice import within_rate
from knotwise.config.alerts import AlertSettings
from knotwise.schema import column_name
from knotwise.store.parts import run_time
from tests.batch.stand_in import plain_series, series

pytestmark = pytest.mark.usefixtures("no_workers")

BENDS = {"kinds": ["bend"]}


def alerts_of(summary, *columns):
    return summary.run.scan("alerts").select(columns).collect().rows()


@given(st.lists(st.integers(32, 64)), st.sampled_from([1, 4, 16]))
def test_the_cut_is_the_longest_list_within_the_rate(sixty_fourths, rate):
    ranked = sorted(sixty_fourths, reverse=True)
    longest = max(n for n in range(len(ranked) + 1) if sum(64 - p for p in ranked[:n]) <= rate * n)
    assert within_rate(np.array(ranked) / 64, rate / 64).tolist() == [i < longest for i in range(len(ranked))]


def test_the_cut_is_made_across_the_whole_panel(run):
    sharpness = {"a": 0.6, "b": 0.99, "c": 0.8, "d": 0.95}
    summary = run([series(name, bend_at=2018, sharpness=p) for name, p in sharpness.items()])
    assert len(summary.run.manifest["files"]["series"]) > 1
    assert alerts_of(summary, "series_id") == [("b",), ("d",), ("c",)]


def test_a_series_that_ended_long_before_the_panel_raises_none_and_props_up_none(run):
    panel = [
        series("current", bend_at=2018, sharpness=0.85),
        series("lagging", start=1988, bend_at=2006, sharpness=0.92),
        series("stale", start=1987, bend_at=2006),
        series("stray", start=2500, length=1),
    ]
    assert alerts_of(run(panel, alerts=BENDS), "series_id") == [("lagging",)]


def test_a_bend_is_new_once_though_it_drifts_drops_out_and_its_runs_are_pruned(run):
    def night(length, bend_at, sharpness=1.0, **output):
        summary = run([series("a", length, bend_at, sharpness)], output={"keep_runs": 1} | output)
        alerts = alerts_of(summary, "is_new", "first_run_id") if "alerts" in summary.run.tables else None
        return summary.run.manifest["run_id"], alerts

    first, alerts = night(24, 2018)
    assert alerts == [(True, first)]
    assert night(25, 2019)[1] == [(False, first)]
    assert night(26, 2019, sharpness=0.1)[1] == []
    assert night(26, 2019, tables=["series"])[1] is None
    assert night(27, 2021)[1] == [(False, first)]

    for length, bend_at, sharpness in ((29, 2026, 1.0), (30, 2026, -1.0)):
        another, alerts = night(length, bend_at, sharpness)
        assert alerts == [(True, another)]
    assert night(30, 2021)[1] == [(False, first)]


def test_an_alert_says_whether_its_fit_converged_also_when_it_is_reused(run):
    panel = [*plain_series(40), series("s008_stuck", bend_at=2018, sharpness=0.95), series("s009_stuck")]
    for summary in (run(panel), run()):
        alerts = dict(alerts_of(summary, "series_id", "converged"))
        assert alerts == {f"s{i:03d}": True for i in range(0, 40, 7)} | {"s008_stuck": False}
        assert "Doubtful: 2 of the 42 fits did not converge" in str(summary)
        assert summary.run.manifest["n_unconverged"] == 2
    assert "(99% sure, new, doubtful fit)" in str(run([series("stuck", bend_at=2018)]))


def mistyped(frame, rows=1, by=18):
    """The last rows are dated too late, but not so late that cleaning drops them."""
    return frame.with_columns(pl.col("time") + by * (pl.int_range(pl.len()) >= pl.len() - rows))


@pytest.mark.parametrize("absent", ["missing", "zero"])
@pytest.mark.parametrize("rows", [1, 7])
@pytest.mark.parametrize("others", [0, 1, 30])
def test_mistyped_dates_in_one_series_silence_no_other(run, others, rows, absent):
    panel = [series("a", bend_at=2018), mistyped(series("b"), rows, 60), *(series(f"c{i}") for i in range(others))]
    assert alerts_of(run(panel, input={"absent": absent}), "series_id") == [("a",)]


def test_a_slightly_mistyped_date_does_not_push_out_a_lagging_series(run):
    panel = [series("a", start=1990, bend_at=2008), mistyped(series("b"), by=5)]
    assert alerts_of(run(panel, alerts=BENDS), "series_id") == [("a",)]


@pytest.mark.parametrize("live", ["whole", "mistyped", "resumed", "sparse"])
def test_one_live_series_makes_many_ended_ones_stale_and_the_summary_counts_them(run, live):
    whole = series("live", 124, start=1900)
    frames = {
        "whole": whole,
        "mistyped": mistyped(whole),
        "resumed": whole.filter(~pl.col("time").is_between(1905, 2000)),
        "sparse": whole.gather_every(4).vstack(whole[1]),
    }
    ended = [series(f"ended{i}", start=1950, bend_at=1968) for i in range(9)]
    summary = run([frames[live], *ended], input={"absent": "zero" if live == "sparse" else "missing"})
    assert alerts_of(summary, "series_id") == []
    for text in (str(summary), summary.run.manifest["notes"][-1]):
        assert "9 possible alerts as stale" in text
        assert "'live'" in text


def test_a_bend_is_remembered_whatever_the_dates_of_a_bad_night(run):
    bent = series("a", bend_at=2018)
    first = run([bent, series("b")]).run.manifest["run_id"]
    for bad_night in ([bent, series("b", start=2200)], [series("b", start=2200)], [mistyped(bent, by=60)]):
        run(bad_night)
        assert alerts_of(run([bent, series("b")]), "is_new", "first_run_id") == [(False, first)]


def states_of(summary):
    return summary.run.scan("alert_history").select("series_id", "state").collect().rows()


def test_open_alerts_lend_no_certainty_to_a_later_doubtful_one(run):
    sure = [series(f"sure{i}", bend_at=2018) for i in range(9)]
    run([*sure, series("late")])
    assert len(alerts_of(run([*sure, series("late", bend_at=2018, sharpness=0.7)]), "series_id")) == 9


def test_an_alert_keeps_its_id_and_stays_on_through_a_doubt_until_it_is_too_old(run):
    def night(length, sharpness):
        sections = {"alerts": {"recent_steps": 30, "lookback_steps": 8}, "output": {"keep_runs": 1}}
        return run([series("a", length, 2018, sharpness)], **sections)

    assert alerts_of(night(24, 0.8), "alert_id") == []
    [raised] = alerts_of(night(25, 0.95), "alert_id")
    assert alerts_of(night(26, 0.3), "alert_id") == [raised]
    last_open = night(27, 0.95)
    assert (alerts_of(last_open, "alert_id"), states_of(last_open)) == ([raised], [("a", "open")])
    for length in (28, 60):
        later = night(length, 1.0)
        assert (alerts_of(later, "alert_id"), states_of(later)) == ([], [("a", "settled")])
    [row] = later.run.scan("alert_history").collect().iter_rows(named=True)
    assert (row["alert_id"], row["kind"], row["direction"], row["time"]) == (*raised, "bend", "up", 2018)
    assert row["first_run_time"] < row["last_run_time"] == run_time(last_open.run.manifest["run_id"])


def test_an_alert_is_withdrawn_by_later_data_but_not_by_a_failed_or_missing_series(run):
    others = [series(f"s{i}") for i in range(20)]
    run([*others, *(series(name, bend_at=2018) for name in ("missing", "undone", "unusable"))])
    later = run([*others, series("undone"), series("unusable", 2, start=2022)])
    assert sorted(states_of(later)) == [("missing", "open"), ("undone", "withdrawn"), ("unusable", "open")]


def test_a_rerun_on_the_same_data_keeps_the_news_and_new_data_end_it(run):
    first = run([series("a", bend_at=2018)])
    again = run()
    assert (alerts_of(first, "is_new"), alerts_of(again, "is_new")) == ([(True,)], [(False,)])
    assert [(each,) for each in again.run.manifest["news"]] == alerts_of(first, "alert_id")
    assert again.run.manifest["last_time"] == 2023
    assert "of which 1 new" in str(again)
    assert run([series("a", 25, bend_at=2018)]).run.manifest["news"] == []


def test_alerts_are_ranked_by_impact_and_small_ones_can_be_left_out(run):
    panel = [series(name, bend_at=2018, sharpness=size) for name, size in (("a", 2), ("b", -9), ("c", 4))]
    assert alerts_of(run(panel), "series_id", "direction") == [("b", "down"), ("c", "up"), ("a", "up")]
    summary = run(alerts={"min_impact_pct": 25})
    assert alerts_of(summary, "series_id") == [("b",), ("c",)]
    assert ("a", "settled") in states_of(summary)
    assert alerts_of(run(out="fresh", alerts={"min_impact_pct": 25}), "series_id") == [("b",)]
    assert alerts_of(run(alerts={"kinds": ["jump"]}), "series_id") == []


@pytest.mark.parametrize("ids", [{"direction": "", "state": 7}, {"kind": True, "impact": date(2020, 1, 1), "n": None}])
def test_ids_of_any_type_and_name_come_through_the_history(run, ids):
    columns = {name: pl.lit(value, pl.Int64 if value is None else None) for name, value in ids.items()}
    summary = run([series("a", bend_at=2018).with_columns(**columns)], input={"id": list(ids)})
    names = summary.run.manifest["ids"]
    for table in ("alerts", "alert_history"):
        rows = summary.run.scan(table).collect()
        assert rows.select(names).rows() == [tuple(ids.values())]
        assert rows[column_name("direction", names)].to_list() == ["up"]
    assert "Turned up in 2018" in str(summary)


@pytest.mark.parametrize(
    ("given", "steps_per_year", "steps"),
    [({}, 365.25, 91), ({}, 12, 24), ({}, 1, 12), ({}, 8766, 336), ({}, np.nan, 24), ({"recent_steps": 5}, 12, 5)],
)
def test_the_lookback_follows_the_calendar_or_recent_steps_also_when_stored(given, steps_per_year, steps):
    settings = AlertSettings(**given)
    assert settings.lookback(steps_per_year) == AlertSettings(**settings.model_dump()).lookback(steps_per_year) == steps


def test_a_change_is_judged_by_its_probability_whatever_its_age(run):
    changes = (("young", 2020, 0.99), ("doubted", 2020, 0.5), ("older", 2019, 0.99))
    panel = [series(name, bend_at=year, sharpness=p) for name, year, p in changes]
    assert sorted(alerts_of(run(panel, alerts={"lookback_steps": 91}), "series_id")) == [("older",), ("young",)]
