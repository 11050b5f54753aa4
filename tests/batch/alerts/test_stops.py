from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.usefixtures("no_workers")

START = date(2024, 1, 1)


def daily(name, values):
    """NaN is a day without a row."""
    times = [START + timedelta(days) for days in range(len(values))]
    return pl.DataFrame({"series_id": name, "time": times, "value": np.asarray(values, float)}).drop_nans()


def silent(values, days, mark):
    return np.where(np.arange(len(values)) < len(values) - days, values, mark)


def stops_of(summary, *columns):
    return summary.run.scan("alerts").filter(kind="stopped").select("series_id", *columns).collect().rows()


@pytest.mark.parametrize(("mark", "absent"), [(0, "missing"), (np.nan, "missing"), (np.nan, "zero")])
def test_a_silence_is_a_stop_only_where_the_series_past_does_not_explain_it(run, mark, absent):
    steady, day = np.full(400, 50.0), np.arange(400)
    sparse = np.where(np.random.default_rng(0).random(400) < 0.2, 1.0, mark)
    panel = [
        daily("live", steady),
        daily("a day late", silent(steady, 1, mark)),
        daily("stopped", silent(steady, 7, mark)),
        daily("closed weekly", silent(np.where(day % 7 == 3, mark, 14.0), 7, mark)),
        daily("closed once before", silent(np.where((day > 100) & (day < 200), mark, 5.0), 7, mark)),
        daily("intermittent", silent(sparse, 7, mark)),
        daily("long gone", silent(steady, 150, mark)),
    ]
    summary = run(panel, input={"absent": absent})
    assert [name for (name,) in stops_of(summary)] == ["stopped", "closed weekly", "closed once before"]
    first = stops_of(summary, "time", "direction", "impact", "impact_pct")[0]
    assert first == ("stopped", START + timedelta(393), "down", -50, -100)
    assert "stopped: Stopped on 28 Jan 2025: nothing for 7 days, against a usual 50 a day" in str(summary)


def test_a_stopped_series_raises_no_bend_and_textbook_looks_only_when_asked(run):
    panel = [daily("live", np.full(60, 9)), daily("gone", silent(np.full(60, 9), 5, 0))]
    assert run(panel).run.scan("alerts").collect()["kind"].to_list() == ["stopped"]
    assert stops_of(run(model={"zeros": "keep"})) == []
    assert stops_of(run([panel[0], panel[1].filter(pl.col("value") > 0)], preset="textbook")) == []
    assert stops_of(run(preset="textbook", alerts={"kinds": ["stopped"]})) == [("gone",)]


def night(run, days, behind):
    summary = run([daily("live", np.full(days, 9)), daily("other", np.full(days - behind, 9))])
    return stops_of(summary, "is_new"), summary.run.scan("alert_history").collect()["state"].to_list()


def test_a_stop_stays_one_alert_and_is_withdrawn_when_the_series_resumes(run):
    assert night(run, 60, 4) == ([("other", True)], ["open"])
    assert night(run, 70, 14) == ([("other", False)], ["open"])
    assert night(run, 71, 0) == ([], ["withdrawn"])
    assert night(run, 80, 4) == ([("other", True)], ["withdrawn", "open"])
    assert night(run, 200, 124) == ([], ["withdrawn", "settled"])


def test_a_series_that_always_reports_late_is_alerted_once_and_again_when_it_does_stop(run):
    assert night(run, 60, 5) == ([("other", True)], ["open"])
    assert night(run, 61, 5) == night(run, 62, 5) == ([], ["withdrawn"])
    assert night(run, 66, 9) == ([("other", True)], ["withdrawn", "open"])


def test_many_stops_at_once_are_one_shared_change(run):
    steady = np.full(100, 9)
    summary = run([daily(f"s{i:02d}", silent(steady, 6 * (i < 8), np.nan)) for i in range(20)])
    shared = summary.run.scan("shared_changes").select("kind", "time", "n_series", "share").collect()
    assert shared.rows() == [("stopped", START + timedelta(94), 8, 0.4)]
    assert {number for _, number in stops_of(summary, "shared_change")} == {1}
    assert str(summary).index("8 series (40%) stopped on 4 Apr 2024") < str(summary).index("Alerts: 8")


def test_a_stop_has_its_series_attributes_and_a_shared_one_names_their_group(run):
    steady = np.full(100, 9)
    panel = [
        daily(f"s{i:02d}", silent(steady, 6 * (i < 8), np.nan)).with_columns(region=pl.lit("NS"[i >= 9]))
        for i in range(20)
    ]
    summary = run(panel, input={"attributes": ["region"]})
    assert {region for _, region in stops_of(summary, "region")} == {"N"}
    assert "stopped on 4 Apr 2024, mostly in N" in str(summary)


def test_a_total_that_waits_for_a_part_has_not_stopped(run):
    panel = [daily("live", np.full(60, 9)), daily("gone", np.full(57, 9))]
    assert stops_of(run(panel, input={"totals": [[]]})) == [("gone",)]
