import base64
import json
import re
from datetime import date, datetime

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from knotwise.views.report import charts, incidents, listing, page, render_report
from tests.views.made_up import HORIZON, bent, made_up_run, months, phase, skipped, without_additions
from tests.views.morning import morning


def embedded(html, name):
    content = re.search(rf'id="data-{name}">(.*?)</script>', html, re.DOTALL)[1]
    return base64.b64decode(content) if name == "points" else json.loads(content)


def words(html):
    return " ".join(re.sub("<[^>]*>", " ", html[html.index("<header>") : html.index("</main>")]).split())


def first_chart(html):
    """Its past and future points, in the data's units."""
    chart = {name: column[0] for name, column in embedded(html, "charts").items()}
    packed = np.frombuffer(embedded(html, "points"), charts.POINT)[: chart["past"] + chart["future"]]
    heights = [chart["origin"] + chart["unit"] * packed[name].astype(float) for name in charts.POINT.names[1:5]]
    points = np.column_stack([chart["left"] + chart["tick"] * packed["time"], *heights, packed["chance"] / 255])
    return np.split(points, [chart["past"]])


SHARED = {"shared_change": 1, "kind": "jump", "direction": "down", "time": date(2020, 3, 1), "n_series": 40}
SHARED |= {"share": 0.667, "group": "<North>"}


def assert_in_order(text, *parts):
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_the_page_tells_the_date_the_incidents_the_series_and_the_shared_changes_in_that_order():
    series = [
        bent("slowing", knot=111, before=0.31, after=0.04, alert="new"),
        bent("known", knot=111, before=-1, after=2, alert="old"),
        bent("plunging", knot=111, before=0, after=-1, alert="new"),
        bent("stuck", converged=False, message="R-hat is 1.3"),
        *(skipped(f"short {n}", "too_short", f"Only {n} observations") for n in (1, 2)),
        skipped("broken", "failed", "Out of memory"),
    ]
    series[2][1]["alerts"][0]["shared_change"] = 1
    assert_in_order(
        words(render_report(made_up_run(series, shared=[SHARED]))),
        "Data up to Dec 2024",
        "4 of 7 series were fitted. 1 failed or timed out. 1 fit is doubtful.",
        "3 incidents, 2 new",
        "plunging New Turned: now -9 from where it was heading (92% sure).",
        "slowing New Turned: now -2.43 from",
        "known Turned: now 27 from",
        "What about my series?",
        "Mar 2020 40 series (67%) jumped down, mostly in &lt;North&gt; 1 alert",
        "Another seed may put the changes elsewhere",
        "1 failed broken : Out of memory 2 too short For example, short 1 : Only 1 observations 1 doubtful stuck",
    )


def test_a_rerun_on_the_same_data_still_shows_the_news():
    run = made_up_run([bent("last week's", after=9, alert="old"), bent("tonight's", alert="old")])
    run.manifest.update(news=["id of tonight's"], last_time="2024-11-01")
    html = render_report(run)
    assert embedded(html, "series")["alert"] == [2, 1]
    news = "An earlier run on the same data reported 1 new alert first."
    assert_in_order(words(html), "Data up to Nov 2024", "2 incidents, 1 new", "tonight&#39;s New", "last week", news)


def test_a_series_with_two_alerts_has_two_cards_and_one_row():
    name, tables = bent("a", alert="new")
    tables["alerts"].append(
        tables["alerts"][0] | {"alert_id": "b", "kind": "stopped", "message": "Stopped", "impact": -100.0}
    )
    html = render_report(made_up_run([(name, tables)]))
    assert embedded(html, "series")["label"] == ["a"]
    assert_in_order(words(html), "a Stopped", "a Turned")


def test_an_overnight_loss_comes_first_even_without_an_alert():
    times = months(120)

    def dropped(name, at, to):
        late = phase(2, times[at], times[119], to, to, begins_with="jump", slope=0.0)
        return name, bent(name)[1] | {"phases": [phase(1, times[0], times[at], 100, 100), late]}

    series = [bent("large", level=1e6, after=5000), dropped("long ago", 40, 10), dropped("overnight", 119, 64)]
    table = embedded(render_report(made_up_run(series)), "series")
    assert (table["label"], table["jump"]) == (["overnight", "large", "long ago"], [-1, None, None])


def test_a_run_without_phases_or_messages_is_told_from_its_slopes():
    series = [bent("slowing", knot=111, before=0.31, after=0.04, level=120, alert="new"), bent("b", knot=111, after=1)]
    tables = ["series", "knots", "segments", "fitted", "alerts"]
    html = render_report(made_up_run(list(map(without_additions, series)), output={"tables": tables}))
    sentence = "Growth slowed from 3.1% to 0.4% a year around Mar 2024 (92% sure)."
    assert_in_order(words(html), sentence, "Mar 2024 2 bends: 1 up, 1 down")
    assert embedded(html, "series")["direction"] == ["rising", "rising"]


@pytest.mark.parametrize("name", ["level", "direction", "phase", "impact", "closed"])
def test_an_id_may_have_the_name_of_a_new_column(name):
    pages = [render_report(made_up_run([bent("a", alert="new")], ids={own: pa.string()})) for own in (name, "store")]
    assert pages[0].replace(f"by {name}", "by store").replace(f'"ids":[["{name}"', '"ids":[["store"') == pages[1]


@pytest.mark.parametrize(("level", "transform"), [(100, "none"), (1e12, "none"), (16, "log")])
def test_a_chart_holds_the_tables_numbers(level, transform):
    run = made_up_run([bent("a", level=level, transform=transform)])
    past, future = first_chart(render_report(run))
    fitted = run.scan("fitted").collect()
    assert np.allclose(past[:, 1:], fitted["value", "trend", "trend_lower", "trend_upper", "p_knot"], atol=3e-3, rtol=0)
    assert np.allclose(past[:, 0], fitted["time"].dt.epoch("ms"), atol=0.01, rtol=0)
    assert np.allclose(future[:, 2:5], run.scan("forecasts").collect()["forecast", "lower", "upper"], atol=2e-3, rtol=0)


def test_a_long_series_keeps_its_extremes_its_recent_points_and_its_knots():
    series = bent("a", knot=1234, length=5000, times=pl.Series(range(5000 + HORIZON)), frequency="numeric")
    series[1]["fitted"][777]["value"] = 1000
    past, _ = first_chart(render_report(made_up_run([series], time_type=pa.int64())))
    assert len(past) <= 1000
    assert past[:, 1].max() == pytest.approx(1000)
    assert list(past[[0, *range(-100, 0)], 0].round()) == [0, *range(4900, 5000)]
    assert past[:, 5].sum() == pytest.approx(0.9, abs=0.003)


def test_a_large_run_keeps_what_matters_and_says_what_it_left_out(monkeypatch):
    monkeypatch.setattr(listing, "MOST_SERIES", 5)
    monkeypatch.setattr(charts, "MOST_CHARTS", 3)
    series = [bent(f"bend {n}", after=n / 10) for n in range(6)]
    series += [skipped("broken", "timeout", "Hung"), bent("old", alert="old"), bent("new", alert="new")]
    html = render_report(made_up_run(series))
    assert embedded(html, "series")["label"] == ["new", "old", "broken", "bend 5", "bend 4"]
    assert embedded(html, "charts")["row"] == [0, 1, 3]
    assert "the 5 most notable of 9 series" in words(html)
    assert "charts for 3 series" in words(html)
    assert "The other 5" in words(html)


@pytest.mark.parametrize(("most", "rows"), [(5, 5), (4, 3)])
def test_where_not_all_have_a_chart_every_alert_still_does(monkeypatch, most, rows):
    monkeypatch.setattr(charts, "MOST_CHARTS", most)
    monkeypatch.setattr(charts, "_SELECTED_CHARTS", 1)
    series = [bent(f"series {n}", alert="new" if n > 1 else None) for n in range(5)]
    assert embedded(render_report(made_up_run(series)), "charts")["row"] == list(range(rows))


def test_the_data_keep_within_their_budget(monkeypatch):
    run = made_up_run([bent(f"{n} {'é' * 1000}", message="<" * 1000) for n in range(40)])
    sizes = []
    for budget in (0, 150_000):
        monkeypatch.setattr(page, "_MOST_BYTES", budget)
        html = render_report(run)
        sizes.append(sum(len(data.encode()) for data in re.findall(r'id="data-.*?</script>', html, re.DOTALL)))
    assert sizes[0] < 140_000 < sizes[1] < 151_000


NAMED_ERRORS = {"model": {"errors": "iid"}, "output": {"tables": ["series", "knots", "phases", "fitted", "alerts"]}}
HOURS = pl.datetime_range(datetime(2024, 3, 28), datetime(2024, 4, 7), "1h", time_zone="Europe/Paris", eager=True)


@pytest.mark.parametrize(
    ("times", "frequency", "peak"),
    [
        (pl.Series(range(1900, 2040)), "1y", "1959 2 bends"),
        (pl.Series(np.arange(140) / 8), "numeric", "The interval of 0.05 from 7.35 2 bends"),
        (
            pl.date_range(date(2024, 1, 1), date(2027, 1, 1), "1w", eager=True),
            "1w",
            "The week from 17 Feb 2025 2 bends",
        ),
        (HOURS.dt.cast_time_unit("ms"), "1h", "The hour from 30 Mar 2024, 11:00 2 bends"),
    ],
)
def test_the_timeline_suits_the_calendar(times, frequency, peak):
    series = [bent(name, times=times, frequency=frequency, alert="new") for name in "ab"]
    assert peak in words(render_report(made_up_run(series, time_type=times.to_arrow().type, **NAMED_ERRORS)))


def test_fixed_and_doubtful_knots_are_no_evidence_of_bending_together():
    series = [bent(name) for name in "abc"]
    series[0][1]["knots"][0]["fixed"] = True
    series[1][1]["knots"][0]["probability"] = 0.3
    assert "No two" in words(render_report(made_up_run(series, **NAMED_ERRORS)))


def test_the_timeline_counts_the_turns_of_the_phases():
    series = [bent("a", after=1), bent("b", after=2), bent("c", after=-1)]
    series[0][1]["phases"][1] |= {"begins_with": "jump", "start_level": 50.0}
    bars = embedded(render_report(made_up_run(series)), "timeline")
    assert (bars["up"], bars["down"]) == ([1, 0], [2, 0])
    assert sum(embedded(render_report(morning()), "timeline")["down"]) == 5, "Totals are not counted"


@pytest.mark.parametrize(
    ("run", "remark"),
    [
        (made_up_run([bent(())], ids={}), "The series was fitted"),
        (made_up_run([bent(None, alert="new")], ids={"*": pa.int64()}), "Turned: now"),
        (made_up_run([skipped("a", "invalid", None)]), "0 of 1 series"),
        (made_up_run([bent("a")], preset="textbook"), "raises no alerts"),
        (made_up_run([bent("a")], output={"tables": ["series"]}), "There are no charts"),
        (made_up_run([bent("a", alert="new")], output={"tables": ["series", "alerts"]}), "Turned: now"),
        (made_up_run([bent("a")], growth={"windows": []}), "No turn was shared"),
    ],
)
def test_a_sparse_run_has_a_page_too(run, remark):
    assert remark in words(render_report(run))


def test_an_incident_past_the_limit_keeps_its_card_and_counts_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(incidents, "MOST_ALERTS", 4)
    text = words(render_report(morning()))
    assert_in_order(text, "3 incidents, 1 new", "Line Pink", "3 more are in the alerts table", "Elm", "Fir")


def test_details_past_their_budget_are_dropped_a_series_at_a_time(monkeypatch):
    every = embedded(render_report(morning()), "drivers")["row"]
    monkeypatch.setattr(page, "_DETAIL_BYTES", 1200)
    kept = embedded(render_report(morning()), "drivers")["row"]
    assert 0 < len(kept) < len(every) and kept == [row for row in every if row in kept]


def test_series_whose_names_read_alike_each_have_their_own():
    run = made_up_run([bent(("a · b", "c")), bent(("a", "b · c"))], ids={"x": pa.string(), "y": pa.string()})
    assert embedded(render_report(run), "series")["label"] == ["a · b · c", "a · b · c (2)"]


def test_the_alerts_own_up_to_a_fit_that_did_not_converge():
    series = [bent("a", alert="new"), bent("b", alert="new", converged=False), bent("c", converged=False)]
    news = words(render_report(made_up_run(series))).split("2 incidents")[1].split("What about my")[0]
    assert "It rests on a doubtful fit: check the chart" in news[news.index(" b ") :]
    assert news.count("doubtful") == 1
