import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.batch.alerts import within_rate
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
