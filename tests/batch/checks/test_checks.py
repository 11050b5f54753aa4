import logging
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from knotwise.batch.checks import loads
from knotwise.batch.checks.verdict import LoadChecks
from knotwise.batch.execution import read
from knotwise.config.loading import settings_from_keywords
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.source import from_frame
from knotwise.store.output import Output
from tests.batch.stand_in import noted, series

pytestmark = pytest.mark.usefixtures("no_workers")

END = date(2024, 3, 13)
TIME, VALUE = pl.col("time"), pl.col("value")


def shops(count=12, length=400, end=END):
    """Daily sales that halve at weekends, with a tenth of noise."""
    times = pl.date_range(end - timedelta(days=length - 1), end, eager=True)
    week = np.where(times.dt.weekday().to_numpy() > 5, 0.5, 1)
    noise = np.exp(0.1 * np.random.default_rng(0).standard_normal((count, length)))
    return pl.concat(
        pl.DataFrame({"series_id": f"s{i:03d}", "time": times, "value": 100 * (i + 1) * week * noise[i]})
        for i in range(count)
    )


def until(frame, days_back):
    return frame.filter(END - timedelta(days=days_back) >= TIME)


def scaled(frame, factor, when):
    return frame.with_columns(value=pl.when(when).then(VALUE * factor).otherwise(VALUE))


@pytest.fixture
def night(tmp_path, monkeypatch):
    """Checks a load without fitting it, and gives the messages of the failed checks by name."""
    monkeypatch.setattr(Output, "latest_run", lambda output: "an earlier run")

    def night(frame, **sections):
        settings = settings_from_keywords(sections)
        source, checks = from_frame(frame, settings.input), LoadChecks(settings, Output(str(tmp_path)))
        source.prepare_for(settings.model)
        checks.inspect(source, read(source, None, None))
        checks.remember("20240313T000000000Z-0000")
        return {check["name"]: check["message"] for check in checks.failed}

    return night


BROKEN = {
    "an old export": (lambda f: until(f, 30), "end_went_back", "end on 12 Feb 2024, but"),
    "half the series": (lambda f: f.filter(pl.col("series_id") < "s006"), "series_vanished", "6 of the 12 series"),
    "other ids": (lambda f: f.with_columns(pl.col("series_id").str.to_uppercase()), "series_vanished", "12 of the 12"),
    "a day twice": (lambda f: pl.concat([f, f.filter(time=END)[1:]]), "series_invalid", "11 of 12 series"),
    "no values": (lambda f: scaled(f, None, pl.col("series_id") > "s005"), "series_invalid", "no row has a value"),
    "another unit": (lambda f: scaled(f, 100, TIME <= END), "history_rewritten", "100% have changed"),
    "only the last month": (lambda f: f.filter(END - timedelta(days=30) < TIME), "history_rewritten", "93% have gone"),
    "half the rows": (lambda f: f.filter(TIME.dt.month() % 2 == 1), "history_rewritten", "have gone"),
    "half a day": (lambda f: scaled(f, 0.5, TIME == END), "common_move", "12 of 12 series fell together on 13 Mar"),
    "a day of zeros": (lambda f: scaled(f, 0, TIME == END), "common_move", "fell together"),
    "a day summed twice": (lambda f: scaled(f, 2, TIME == END), "common_move", "as if that step were loaded twice"),
}  # fmt: skip


@pytest.mark.parametrize("keys", [{}, {"totals": [[]]}], ids=["plain", "with a total"])
@pytest.mark.parametrize(("spoil", "name", "words"), BROKEN.values(), ids=BROKEN)
def test_a_broken_load_fails_one_check_and_is_no_standard(night, spoil, name, words, keys):
    assert night(until(shops(), 1), input=keys) == {}
    failed = night(spoil(shops()), input=keys)
    assert list(failed) == [name]
    assert words in failed[name] and "checks.accept=true" in failed[name]
    assert night(spoil(shops()), input=keys) == failed
    assert night(shops(), input=keys) == {}


ORDINARY = {
    "a rerun": lambda f: until(f, 1),
    "rows in another order": lambda f: f.sample(fraction=1, shuffle=True, seed=0),
    "a rolling window": lambda f: f.filter(TIME.min() < TIME),
    "small revisions": lambda f: scaled(f, 1.02, TIME < END),
    "late rows": lambda f: scaled(f, 1.5, TIME.is_between(END - timedelta(days=3), END, "left")),
    "two shops close and many open": lambda f: shops(30).filter(pl.col("series_id") > "s001"),
    "one duplicate": lambda f: pl.concat([f, f[0]]),
    "a third of the shops fall": lambda f: scaled(f, 0.3, (TIME == END) & (pl.col("series_id") < "s004")),
}


@pytest.mark.parametrize("change", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_load_passes(night, change):
    night(until(shops(), 1))
    assert night(change(shops())) == {}


def test_weekends_pass_and_a_lasting_fall_passes_within_a_week(night):
    frame = scaled(shops(), 0.5, END - timedelta(days=12) < TIME)
    failing = [back for back in range(20, -1, -1) if night(until(frame, back))]
    assert failing[0] == 11 and min(failing) > 5


def test_a_mistyped_date_that_is_corrected_is_no_end(night):
    night(pl.concat([shops(), shops()[:1].with_columns(time=END + timedelta(days=90))]))
    assert night(shops()) == {}


def test_a_holiday_is_known_by_last_year_or_by_the_calendar(night):
    christmas = date(2023, 12, 25)

    def fails(length, **model):
        frame = scaled(shops(length=length, end=christmas), 0.3, TIME.dt.to_string("%m-%d") == "12-25")
        night(frame.filter(christmas > TIME), checks={"accept": True}, model=model)
        return list(night(frame, model=model))

    assert (fails(200), fails(200, holidays="US"), fails(500)) == (["common_move"], [], [])


def test_a_first_load_a_changed_input_and_an_accepted_load_are_standards(night):
    half = scaled(shops(), 0.5, TIME == END)
    assert night(half) == night(half) == {}
    assert night(shops(6), input={"duplicates": "sum"}) == {}
    assert night(shops(3), input={"duplicates": "sum"}) != {}
    assert night(shops(3), input={"duplicates": "sum"}, checks={"accept": True}) == {}
    assert night(shops(3), input={"duplicates": "sum"}) == {}


def test_a_large_panel_is_judged_by_a_sample_but_every_id_is_counted(night, monkeypatch):
    monkeypatch.setattr(loads, "SAMPLE_SERIES", (40, 40))
    frame = shops(200, 30)
    night(frame)
    assert night(shops(230, 30)) == {}
    assert "130 of the 230 series" in night(frame.filter(pl.col("series_id") < "s100"))["series_vanished"]
    assert "40 of 40 sampled series" in night(pl.concat([shops(230, 30)] * 2))["series_invalid"]


def test_the_age_counts_from_the_end_of_the_last_period(night, monkeypatch):
    def passes(times, max_age):
        frame = pl.DataFrame({"time": times, "value": 1.0})
        return not night(frame, checks={"max_age": max_age}, input={"missing_values": [next(fresh)]})

    fresh = iter(range(2, 99))  # Each load has an [input] of its own, and so is compared with no other.
    today, now = date.today(), datetime.now()
    days = [today - timedelta(days=back) for back in range(3, 9)]
    months = pl.date_range(date(2020, 1, 1), today.replace(day=1) - timedelta(days=1), "1mo", eager=True)
    hours = [now - timedelta(hours=back) for back in range(9, 30)]
    years = list(range(2000, today.year - 1))
    cases = [(days, "4d", "2d"), (months, "32d", None), (hours, "12h", "6h"), (years, "2y", "1y")]
    for times, enough, too_little in cases:
        assert passes(times, enough) and not (too_little and passes(times, too_little))
    with pytest.raises(ConfigError, match=r"checks\.max_age needs dates"):
        passes([1, 2, 3], "1d")
    with pytest.raises(ConfigError, match="a whole number and a unit"):
        passes(days, "soon")

    monkeypatch.setattr(loads, "SAMPLE_SERIES", (1, 1))
    one_alive = pl.concat([shops(30, 9), shops(1, 9, today).with_columns(series_id=pl.lit("z"))])
    assert night(one_alive, checks={"max_age": "1d"}) == {}


def states(summary):
    return summary.run.scan("alert_history").collect()["state"].to_list()


def test_a_warning_comes_first_everywhere_and_closes_no_alert(run, caplog):
    good = [series(name, bend_at=2018) for name in "abcd"]
    assert run(good).run.manifest["failed_checks"] == []
    caplog.set_level(logging.WARNING)
    old = run([each.head(16) for each in good[:2]], output={"report": True})
    first, second = old.run.manifest["failed_checks"]
    assert (first["name"], second["name"]) == ("end_went_back", "series_vanished")
    assert first["message"] in str(old).splitlines()[0] and first["message"] in caplog.text
    page = (old.run.folder.local / "report.html").read_text()
    assert page.index(first["message"]) < page.index('id="alerts"')
    assert states(old) == ["open"] * 4 and "stay open in alert_history: 4" in str(old)

    mended = run(good)
    assert mended.run.manifest["failed_checks"] == []
    assert mended.run.scan("alerts").collect()["is_new"].to_list() == [False] * 4
    accepted = run([each.head(16) for each in good], checks={"accept": True})
    assert accepted.run.manifest["failed_checks"] == [] and "Accepted by checks.accept: The data end" in str(accepted)
    assert "open" not in states(accepted)


def test_a_refused_load_is_neither_fitted_nor_published(run, tmp_path):
    checks = {"on_failure": "refuse"}
    published = run([until(shops(), 1)], checks=checks).run.manifest["run_id"]
    with pytest.raises(InputError, match=r"(?s)nothing was published.*series_invalid.*checks\.accept=true"):
        run([shops(), shops().filter(time=END)[1:]], checks=checks)
    assert (noted(tmp_path, "fitted"), Output(str(tmp_path / "out")).latest_run()) == ([], published)
    blizzard = run([scaled(shops(), 0.5, TIME == END)], checks=checks)
    assert [check["name"] for check in blizzard.run.manifest["failed_checks"]] == ["common_move"]


def test_a_damaged_record_is_reported_and_replaced(run, tmp_path, caplog):
    run([series("a"), series("b")])
    (tmp_path / "out/.knotwise/latest/last_good_load.parquet").write_bytes(b"PAR1")
    assert run().run.manifest["failed_checks"] == [] and "compared with no other" in caplog.text
    assert run([series("a")]).run.manifest["failed_checks"] != []
