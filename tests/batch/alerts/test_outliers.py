import polars as pl
import pytest

from knotwise.jobs.run import run_job
from tests.batch.stand_in import StandIn, job, series

pytestmark = pytest.mark.usefixtures("no_workers")

KINDS = ["bend", "jump", "outlier"]


class Spotting(StandIn):
    """Each value from 100 up is an outlier, as probable as its hundreds are many tenths. The rest may bend."""

    def rows_of(self, panel, i, times, span):
        rows, values = super().rows_of(panel, i, times, span), panel.values[span]
        if "plain" in panel.keys[i]:
            rows["alerts"] = []
        for time, value in zip(times, values, strict=True):
            if abs(value) >= 100:
                row = dict.fromkeys(("time", "time_lower", "time_upper"), time) | {"kind": "outlier", "impact": value}
                row |= {"direction": "up" if value > 0 else "down", "impact_pct": value / 20}
                rows["alerts"].append(row | {"probability": min(abs(value) / 1000, 1)})
        return rows


def with_values(frame, **values):
    for year, value in values.items():
        frame = frame.with_columns(value=pl.when(time=int(year[1:])).then(value).otherwise("value"))
    return frame


@pytest.fixture
def night(tmp_path):
    def run(*panel, **alerts):
        summary = run_job(job(tmp_path, panel, alerts={"kinds": KINDS} | alerts), Spotting)
        return tuple(summary.run.scan(name).collect() for name in ("alerts", "alert_history", "shared_changes"))

    return run


def test_they_are_off_unless_asked_for(tmp_path):
    summary = run_job(job(tmp_path, [with_values(series("plain"), y2023=-990)]), Spotting)
    assert summary.run.scan("alerts").collect().is_empty()


def test_one_is_new_once_and_then_settles(night):
    first, _, _ = night(with_values(series("plain"), y2023=-990))
    assert first.select("kind", "is_new", "message").rows() == [
        ("outlier", True, "Unusually low in 2023: 990 (50%) below what was forecast")
    ]
    again, _, _ = night(with_values(series("plain"), y2023=-990))
    assert again.select("alert_id", "is_new").rows() == [(first["alert_id"][0], False)]
    later, history, _ = night(with_values(series("plain", 25), y2023=-990, y2024=-980))
    assert later.select("time", "is_new").rows() == [(2024, True)]
    assert history.select("time", "state").rows() == [(2023, "settled"), (2024, "open")]
    _, history, _ = night(series("plain", 26))
    assert history["state"].to_list() == ["settled"] * 2


def test_one_whose_value_is_corrected_is_withdrawn(night):
    night(with_values(series("plain"), y2023=-990))
    assert night(series("plain"))[1]["state"].to_list() == ["withdrawn"]


def test_a_bend_at_the_same_time_is_another_alert(night):
    [outlier] = night(with_values(series("a"), y2023=990), kinds=["outlier"])[0]["alert_id"]
    alerts, history, _ = night(series("a", 27, bend_at=2023))
    assert (
        alerts.select("kind", "time", "is_new").rows() == [("bend", 2023, True)] and outlier not in alerts["alert_id"]
    )
    assert history.select("kind", "state").rows() == [("outlier", "settled"), ("bend", "open")]


def test_sure_outliers_carry_no_doubtful_bend_and_make_no_shared_turn(night):
    sure = [with_values(series(f"plain{i}"), y2023=1000) for i in range(20)]
    alerts, _, shared = night(*sure, series("doubtful", bend_at=2018, sharpness=0.7))
    assert alerts["kind"].to_list() == ["outlier"] * 20 and shared.is_empty()


def test_a_change_must_be_as_large_as_min_impact_and_then_stays_for_less(night):
    def alerted(least):
        panel = (series(name, bend_at=2018, sharpness=size) for name, size in (("small", 1), ("large", -4)))
        return night(*panel, min_impact=least)[0].select("series_id", "impact").rows()

    assert alerted(21) == []
    assert alerted(20) == alerted(26) == [("large", -20)]
    assert alerted(27) == []
