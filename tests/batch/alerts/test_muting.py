from datetime import datetime, timedelta

import polars as pl
import pytest

from knotwise.batch.alerts import webhook
from knotwise.exceptions import InputError
from knotwise.jobs.check import describe
from knotwise.jobs.replay import run_replay
from knotwise.views.report import render_report
from knotwise.views.tables import Tables
from tests.batch.stand_in import StandIn, job, noted, series

pytestmark = pytest.mark.usefixtures("no_workers")

PANEL = [series(name, bend_at=2018, sharpness=size) for name, size in (("mall", 1), ("pier", 3), ("quay", 2))]


@pytest.fixture
def mute(tmp_path):
    def write(text):
        (tmp_path / "mute.csv").write_text(text)
        return {"mute": str(tmp_path / "mute.csv")}

    return write


def muted(summary, *more):
    return summary.run.scan("alerts").select("series_id", "muted", *more).collect().sort("series_id").rows()


def test_a_change_dated_in_a_span_is_kept_but_not_announced(run, mute, monkeypatch):
    posts = []
    monkeypatch.setattr(webhook, "send", lambda url, post: posts.append(post))
    rows = "series_id,start,end,note\npier,2017,2018,refit\npier,2018,,strike\nquay,2019,,later\nmall,2001,2017,\n"
    summary = run(PANEL, alerts=mute(rows) | {"webhook": "http://127.0.0.1/"})
    assert muted(summary, "note") == [("mall", False, None), ("pier", True, "refit; strike"), ("quay", False, None)]
    ids = dict(summary.run.scan("alerts").select("series_id", "alert_id").collect().rows())
    assert sorted(summary.run.manifest["news"]) == sorted([ids["mall"], ids["quay"]])
    assert "pier" not in str(summary) and "quay" in str(summary) and "1 muted" in str(summary)
    [post] = posts
    assert post["n_alerts"] == 2 and "pier" not in str(post)
    assert summary.run.scan("alert_history").collect()["state"].to_list() == ["open"] * 3


def test_a_night_of_muted_alerts_is_silent_and_muting_refits_nothing(run, mute, monkeypatch):
    posts = []
    monkeypatch.setattr(webhook, "send", lambda url, post: posts.append(post))
    summary = run(PANEL, alerts=mute("start\n2010\n") | {"webhook": "http://127.0.0.1/"})
    assert (posts, summary.run.manifest["news"]) == ([], []) and "Alerts: none, beside 3 muted" in str(summary)
    lifted = run()
    assert lifted.run.manifest["series"]["reused"] == 3
    assert muted(lifted, "is_new") == [(name, False, False) for name in ("mall", "pier", "quay")]


def test_the_report_only_counts_them(run, mute):
    page = render_report(run(PANEL, alerts=mute("series_id,start\npier,2018\n")).run)
    assert "<bdi>quay</bdi>" in page and "<bdi>pier</bdi>" not in page and "1 muted alert" in page


def test_a_span_may_be_for_an_attribute_and_is_on_the_local_clock(run, mute):
    hours = pl.Series([datetime(2024, 6, 1) + timedelta(hours=n) for n in range(24)]).dt.replace_time_zone("Asia/Tokyo")
    panel = [frame.with_columns(time=hours, region=pl.lit(region)) for frame, region in zip(PANEL, "nns", strict=True)]
    rows = "region,start,end\nn,2024-06-01 18:00,2024-06-01 19:00\ns,2024-06-01 17:00,2024-06-01 18:00\n"
    summary = run(panel, input={"attributes": ["region"]}, alerts=mute(rows))
    assert muted(summary) == [("mall", True), ("pier", True), ("quay", False)]


def test_a_bad_row_stops_the_run_before_any_fitting(run, mute, tmp_path):
    with pytest.raises(InputError, match=r"Row 3 of .*mute.csv ends before it starts \(alerts.mute\)"):
        run(PANEL, alerts=mute("start,end\n2001,2002\n2018,2017\n"))
    assert not noted(tmp_path, "fitted") and not (tmp_path / "out").exists()


def test_rows_that_match_no_series_are_named(run, mute, tmp_path):
    (tmp_path / "events.csv").write_text("name,start,series_id\nfair,2010,quay\nfair,2011,Quay\n")
    keys = {
        "alerts": mute("series_id,start\nPIER,2018\nmall,1990\n"),
        "model": {"events": str(tmp_path / "events.csv")},
    }
    for text in (str(run(PANEL, **keys)), str(run(**keys)), describe(job(tmp_path, **keys))):
        assert text.count("matches no series") == 2
        assert "mute.csv matches no series (alerts.mute): series_id 'PIER'" in text
        assert "events.csv matches no series (model.events): name 'fair', series_id 'Quay'" in text


def test_a_replay_is_muted_too(mute, tmp_path):
    replayed = run_replay(job(tmp_path, PANEL, alerts=mute("series_id,start\npier,2018\n")), 6, StandIn)
    assert pl.DataFrame(replayed.alerts).filter("muted")["series_id"].unique().to_list() == ["pier"]
    assert "pier" not in str(replayed) and "quay" in str(replayed)


def test_an_attribute_keeps_the_name_of_a_newer_column(run, mute):
    panel = [frame.with_columns(note=pl.lit("theirs"), Summary=pl.lit("also")) for frame in PANEL]
    for given in (panel, None):
        summary = run(given, input={"attributes": ["note", "Summary"]}, alerts=mute("start,note\n2018,ours\n"))
        assert muted(summary, "note_", "note")[0] == ("mall", True, "ours", "theirs")
        assert summary.run.scan("series").select("summary_", "Summary").collect().row(0) == (None, "also")
        assert Tables(summary.run).scan("alerts").collect()["note"].to_list() == ["ours"] * 3
    assert summary.run.manifest["series"]["reused"] == 3
