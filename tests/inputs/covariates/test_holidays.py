import subprocess
import sys
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from knotwise.exceptions import ConfigError
from knotwise.inputs.covariates import holidays
from tests.inputs.frames import START, daily, since_1970


def days_of(series):
    return {name: days.astype("datetime64[D]").tolist() for name, days in series.holidays}


@pytest.mark.parametrize(
    ("every", "step"), [("1d", 1), ("1w", 7), ("1mo", 365.25 / 12), ("3mo", 365.25 / 4), ("1y", 365.25)]
)
def test_dates_run_on_through_the_future_steps(given, every, step):
    times = pl.date_range(START, date(2040, 1, 1), every, eager=True)[:11]
    dates = given(pl.DataFrame({"time": times[:8], "value": range(8)})[[0, 1, 2, 4, 5, 6, 7]]).first.dates
    assert dates.days.tolist() == [since_1970(time) for time in times if time != times[3]]
    assert dates.step == step


def test_dates_follow_the_local_clock_and_the_working_week(given):
    hours = pl.datetime_range(datetime(2024, 3, 30, 21), datetime(2024, 3, 31, 4), "1h", time_zone="CET", eager=True)
    dates = given(pl.DataFrame({"time": hours[:4], "value": range(4)})).first.dates
    assert (dates.days % 1 * 24).round(6).tolist() == [21, 22, 23, 0, 1, 3, 4]
    assert dates.step == pytest.approx(1 / 24)
    dates = given(daily(range(10), [0, 1, 2, 3, 4, 7, 8, 9, 10, 11])).first.dates
    assert ((dates.days[-4:] - since_1970(START)).tolist(), dates.step) == ([11, 14, 15, 16], 1)


def test_dates_stay_finite_past_the_last_year_and_are_none_for_numbers(given):
    years = pl.DataFrame({"time": [date(year, 1, 1) for year in range(9995, 9999)], "value": range(4)})
    assert np.diff(given(years).first.dates.days) == pytest.approx(365.25, abs=1)
    assert given(pl.DataFrame({"time": range(2000, 2008), "value": range(8)})).first.dates is None


def test_holidays_reach_a_year_beyond_the_series_and_its_forecasts(given):
    found = days_of(given(daily(range(330)), {"holidays": "us"}, horizon=5).first)
    assert found["Thanksgiving Day"] == [date(2023, 11, 23), date(2024, 11, 28), date(2025, 11, 27)]
    assert found["Christmas Day"] == [date(2023, 12, 25), date(2024, 12, 25)]
    assert found["Veterans Day (observed)"] == [date(2023, 11, 10)]


def test_a_day_is_in_each_of_its_holidays_and_a_list_merges_names(given):
    frame = pl.DataFrame({"time": pl.date_range(date(2008, 4, 1), date(2008, 6, 1), eager=True), "value": 1.0})
    found = days_of(given(frame, {"holidays": ["DE", "NZ-AUK"]}).first)
    assert date(2008, 5, 1) in set(found["Ascension Day"]) & set(found["Labor Day"])
    assert found["Christmas Day"] == [date(2007, 12, 25), date(2008, 12, 25)]
    assert "Auckland Anniversary Day" in found


def test_names_depend_neither_on_the_locale_nor_on_the_year(given, monkeypatch):
    monkeypatch.setenv("LANGUAGE", "th")
    holidays._of_year.cache_clear()
    holidays._between.cache_clear()
    years = pl.DataFrame({"time": [date(year, 1, 1) for year in range(2018, 2040)], "value": 1.0})
    names = days_of(given(years, {"holidays": ["US", "TR", "UA"]}).first)
    assert all(name.isascii() or "ü" in name for name in names)
    assert not [name for name in names if "estimated" in name or "20" in name]
    assert len({day.year for day in names["Eid al-Adha"]}) > 22


@pytest.mark.parametrize(("code", "nearest"), [("Germny", "DE"), ("USS", "US"), ("NZ-AUC", "NZ-AUK")])
def test_an_unknown_country_in_the_config_suggests_the_nearest(given, code, nearest):
    with pytest.raises(ConfigError, match=f'model.holidays.*"{code}".*did you mean "{nearest}"'):
        given(daily(range(9)), {"holidays": code})


def test_each_series_has_its_own_country_and_a_bad_one_costs_only_its_holidays(given):
    countries = {"a": "nz-auk", "b": "NA", "c": "Frence", "d": None}
    frame = pl.concat(
        daily(range(9), name=name, land=pl.Series([code] * 9, dtype=pl.String)) for name, code in countries.items()
    )
    read = given(frame, country="land")
    assert "Waitangi Day" in days_of(read.series["a"])
    assert "Cassinga Day" in days_of(read.series["b"])
    assert read.series["c"].holidays == read.series["d"].holidays == ()
    assert 'did you mean "FR"' in read.messages["c"] and "no country" in read.messages["d"]
    assert set(read.statuses.values()) == {None}

    with_default = given(frame, {"holidays": "US"}, country="land")
    assert "Thanksgiving Day" in days_of(with_default.series["d"])
    assert [name for name in countries if with_default.digests[name] != read.digests[name]] == ["c", "d"]


def test_the_country_may_be_the_id(given):
    assert "Waitangi Day" in days_of(given(daily(range(9), name="NZ"), country="series_id").first)


@pytest.mark.parametrize("keys", [{"model": {"holidays": "US"}}, {"country": "land"}])
def test_plain_numbers_have_no_calendar(given, keys):
    with pytest.raises(ConfigError, match="needs dates, but the times in the frame are plain numbers"):
        given(pl.DataFrame({"series_id": "a", "time": range(2000, 2009), "value": 1.0, "land": "US"}), **keys)


def test_the_package_is_imported_only_when_asked_for():
    code = "import sys, knotwise.batch.execution, knotwise.config.settings; sys.exit('holidays' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def between(first, last, every="1d"):
    return pl.DataFrame({"time": pl.date_range(first, last, every, eager=True), "value": 1.0})


@pytest.mark.parametrize(
    ("code", "kept", "not_kept"),
    [
        ("GB", [(4, 1), (8, 26)], [(8, 5), (7, 12)]),
        ("GB-SCT", [(8, 5)], [(8, 26)]),
        ("CA", [(2, 19), (5, 20), (10, 14), (11, 11), (12, 26)], [(6, 24)]),
        ("UA", [(1, 1), (8, 24), (12, 25)], []),
        ("CH", [(3, 29), (4, 1), (12, 26)], [(11, 1)]),
        ("SE", [(6, 6)], [(2, 11)]),
    ],
)
def test_a_country_has_the_holidays_that_most_of_it_keeps(given, code, kept, not_kept):
    read = given(between(date(2024, 1, 1), date(2024, 12, 1)), {"holidays": code})
    days = {(day.month, day.day) for own in days_of(read.first).values() for day in own if day.year == 2024}
    assert days >= set(kept) and not days & set(not_kept) and not read.message


def test_years_without_known_holidays_are_noted(given):
    read = given(between(date(1985, 1, 1), date(1995, 1, 1), "1mo"), {"holidays": "UA"})
    assert read.message == "no holidays are known for UA in 6 years from 1985 to 1990"


def test_a_short_region_code_is_offered_all_that_it_could_be(given):
    with pytest.raises(ConfigError, match=r'"ES-MC" \(Murcia\) or "ES-MD" \(Madrid\) or "ES-ML" \(Melilla\)'):
        given(daily(range(9)), {"holidays": "ES-M"})


@pytest.mark.parametrize(
    ("code", "monday", "week"),
    [
        ((), date(2024, 2, 5), "1111100"),
        ("US", date(2024, 7, 1), "1111100"),
        ("IL", date(2024, 2, 5), "1111001"),
        ("AE", date(2021, 2, 1), "1111001"),
        ("AE", date(2023, 2, 6), "1111100"),
        ("CN", date(2024, 1, 29), "1111101"),
    ],
)
def test_workdays_follow_the_country_s_weekend_and_its_make_up_days(given, code, monday, week):
    dates = given(between(monday, monday + timedelta(3)), {"holidays": code}).first.dates
    assert "".join(str(int(flag)) for flag in dates.is_workday) == week


def test_workdays_are_for_steps_of_a_day_or_less(given):
    hours = pl.datetime_range(datetime(2024, 2, 8, 21), datetime(2024, 2, 8, 23), "1h", time_zone="Israel", eager=True)
    dates = given(pl.DataFrame({"time": hours, "value": 1.0}), {"holidays": "IL"}).first.dates
    assert dates.is_workday.tolist() == [True] * 3 + [False] * 3
    assert given(between(START, date(2024, 6, 1), "1w"), {"holidays": "IL"}).first.dates.is_workday is None


@pytest.mark.parametrize("frequency", ["auto", "weekday"])
def test_a_working_week_may_run_from_sunday_to_thursday(given, frequency):
    days = [number for number in range(27) if number % 7 not in (4, 5)]
    read = given(daily(range(len(days)), days), {"holidays": "IL"}, frequency=frequency)
    assert (read.panel.calendars.frequency, read.message) == (["weekday"], "")
    assert (read.first.dates.days - since_1970(START)).tolist() == [*days, 27, 28, 29]
    assert read.first.positions[-1] == len(days) and read.first.dates.is_workday.all()
