import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.batch.alerts.choice import within_rate
from tests.batch.stand_in import plain_series, series

pytestmark = pytest.mark.usefixtures("no_workers")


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
    assert alerts_of(run(panel), "series_id") == [("lagging",)]


def test_a_bend_is_new_once_though_it_drifts_drops_out_and_its_runs_are_pruned(run):
    def night(length, bend_at, sharpness=1.0, **output):
        summary = run([series("a", length, bend_at, sharpness)], output={"keep_runs": 1} | output)
        alerts = alerts_of(summary, "is_new", "first_run_id") if "alerts" in summary.run.tables else None
        return summary.run.manifest["run_id"], alerts

    first, alerts = night(24, 2018)
    assert alerts == [(True, first)]
    assert night(25, 2019)[1] == [(False, first)]
    assert night(26, 2019, sharpness=0.6)[1] == []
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
        assert "new and 1 not converged" in str(summary)
    assert "(99% sure, new, not converged)" in str(run([series("stuck", bend_at=2018)]))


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
    assert alerts_of(run(panel), "series_id") == [("a",)]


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


def test_a_bend_is_forgotten_once_its_own_series_has_moved_on(run):
    run([series("a", bend_at=2018)])
    folder = run([series("a", 100, bend_at=2095)]).run.folder.local
    assert pl.read_ipc(folder / "_alert_history.arrow")["time"].to_list() == [2095]
