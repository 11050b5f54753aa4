from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.exceptions import ConfigError

BERLIN = ZoneInfo("Europe/Berlin")


def stepped(start, step, count):
    """The twin of the calendars: polars adds each multiple of the step to the start."""
    size, unit = int(step.rstrip("ymowdhs")), step.lstrip("0123456789")
    return pl.Series([start] * count).dt.offset_by(pl.Series([f"{size * n}{unit}" for n in range(count)])).to_list()


def working_days(start, count):
    return np.busday_offset(start, np.arange(count)).tolist()


@given(
    start=st.datetimes(datetime(1700, 1, 1), datetime(2100, 1, 1)).map(lambda t: t.replace(microsecond=0)),
    step=st.sampled_from(["1s", "15m", "1h", "6h", "1d", "3d", "1w", "2w", "1mo", "3mo", "6mo", "1y", "5y"]),
    missing=st.sets(st.integers(2, 28), max_size=6),
)
def test_a_grid_with_gaps_is_found_and_continued(read_times, start, step, missing):
    times = stepped(start.replace(day=min(start.day, 27), second=1), step, 35)
    kept = [n for n in range(30) if n not in missing]
    series = read_times([times[n] for n in kept])
    assert series.frequency == [step]
    assert series.positions == [n + 1 for n in kept]
    assert series.at(*range(1, 36)) == times
    assert series.panel.calendars.position_of(times[17]).tolist() == [18]


@pytest.mark.parametrize(
    ("times", "frequency", "following"),
    [
        (stepped(date(2023, 8, 31), "1mo", 6), "1mo", [date(2024, 2, 29), date(2024, 3, 31)]),
        (stepped(date(2023, 9, 30), "1mo", 6), "1mo", [date(2024, 3, 30), date(2024, 4, 30)]),
        ([date(2023, 4, 30), date(2023, 5, 31), date(2023, 6, 30)], "1mo", [date(2023, 7, 31), date(2023, 8, 31)]),
        (stepped(date(2021, 2, 28), "1y", 3), "1y", [date(2024, 2, 29), date(2025, 2, 28)]),
        (stepped(date(2020, 2, 28), "1y", 4), "1y", [date(2024, 2, 28), date(2025, 2, 28)]),
        (stepped(date(2023, 3, 31), "3mo", 3), "3mo", [date(2023, 12, 31), date(2024, 3, 31)]),
        (stepped(date(2024, 1, 3), "1w", 8), "1w", [date(2024, 2, 28), date(2024, 3, 6)]),
        (working_days("2024-01-01", 14), "weekday", [date(2024, 1, 19), date(2024, 1, 22)]),
        (working_days("1960-01-04", 10), "weekday", [date(1960, 1, 18), date(1960, 1, 19)]),
        (working_days("2024-01-01", 5), "1d", [date(2024, 1, 6), date(2024, 1, 7)]),
        ([1990, 1995, 2005, 2010], "5y", [2015, 2020]),
        ([1990, 1993, 1997, 2002], "1y", [2003, 2004]),
        ([0, 10, 20, 40], "numeric", [50, 60]),
        ([0.25, 0.5, 0.75, 1.25], "numeric", [1.5, 1.75]),
    ],
)
def test_forecast_times_keep_the_anchor(read_times, times, frequency, following):
    series = read_times(times)
    assert (series.frequency, series.times, series.ahead(2)) == ([frequency], times, following)


def test_local_days_are_one_step_each_and_hours_are_elapsed(read_times):
    days = [datetime(2024, 3, day, 9, tzinfo=BERLIN) for day in range(25, 31)]
    daily = read_times(days)
    assert daily.frequency == ["1d"]
    assert daily.ahead(2) == [datetime(2024, 3, 31, 9, tzinfo=BERLIN), datetime(2024, 4, 1, 9, tzinfo=BERLIN)]

    hours = pl.datetime_range(datetime(2024, 10, 26), datetime(2024, 10, 28), "1h", time_zone=BERLIN.key, eager=True)
    hourly = read_times(hours)
    assert (hourly.frequency, hourly.positions) == (["1h"], list(range(1, 51)))


def test_local_midnights_are_dates(read_times):
    days = pl.datetime_range(date(2024, 3, 25), date(2024, 4, 5), "1d", time_zone=BERLIN.key, eager=True)
    assert read_times(days).times == days.dt.date().to_list()
    instants = days.dt.convert_time_zone("UTC")
    assert read_times(instants, timezone="europe/berlin").times == days.dt.date().to_list()
    assert read_times(instants).positions == list(range(1, 13))


def test_a_zone_given_for_clock_times_closes_the_spring_gap(read_times):
    shown = [datetime(2024, 3, 31, hour) for hour in (0, 1, 3, 4)]
    assert read_times(shown).positions == [1, 2, 4, 5]
    assert read_times(shown, timezone=BERLIN.key).positions == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("times", "frequency"),
    [
        (np.busday_offset(stepped(date(2022, 1, 31), "1mo", 24), 0, roll="backward").tolist(), "1mo"),
        (np.busday_offset(stepped(date(2022, 1, 1), "3mo", 12), 0, roll="forward").tolist(), "3mo"),
        ([date(2024, 1, 5) + timedelta(weeks=n, days=-(n == 12)) for n in range(20)], "1w"),
        ([datetime(2024, 1, 1 + n) + timedelta(seconds=n * 397 % 900 - 400) for n in range(20)], "1d"),
    ],
)
def test_nearly_regular_times_count_as_steps_and_stay_as_they_are(read_times, times, frequency):
    series = read_times(times)
    assert (series.frequency, series.positions) == ([frequency], list(range(1, len(times) + 1)))
    assert series.times == series.at(*series.positions) == times
    assert "nearly regular" in series.panel.messages[0]


def test_irregular_times_keep_their_spacing(read_times):
    days = np.array([0, 4, 13, 19, 30, 32, 47, 54])
    times = (np.datetime64("2024-01-01") + days).tolist()
    series = read_times(times)
    assert series.frequency == ["irregular"]
    assert series.positions == pytest.approx(1 + days / 7)
    assert "7 days" in series.panel.messages[0]
    assert series.ahead(1) == [times[-1] + timedelta(days=7)]
    assert all(series.at(*series.positions, rounding=way) == times for way in ("nearest", "up", "down"))
    assert series.panel.calendars.periods(0) == ()


def test_months_as_decimal_years(read_times):
    series = read_times([round(1958 + (month + 0.5) / 12, 3) for month in range(40) if month != 7])
    assert series.positions == [month + 1 for month in range(40) if month != 7]
    assert series.panel.calendars.steps_per_year[0] == pytest.approx(12, rel=1e-3)


@pytest.mark.parametrize(
    ("times", "per_year", "periods"),
    [
        (stepped(date(2020, 1, 1), "1y", 9), 1, ()),
        (stepped(date(2020, 1, 1), "3mo", 9), 4, (4,)),
        (stepped(date(2020, 1, 1), "1mo", 9), 12, (12,)),
        (stepped(date(2020, 1, 1), "1w", 9), 52.18, (52.18,)),
        (stepped(date(2020, 1, 1), "1d", 9), 365.25, (7, 365.25)),
        (working_days("2020-01-01", 9), 260.9, (5, 260.9)),
        (stepped(datetime(2020, 1, 1), "1h", 9), 8766, (24, 168)),
        ([1990, 1995, 2000], 0.2, ()),
        ([1, 2, 3], np.nan, ()),
    ],
)
def test_steps_per_year_and_seasons(read_times, times, per_year, periods):
    calendars = read_times(times).panel.calendars
    assert calendars.steps_per_year[0] == pytest.approx(per_year, rel=1e-4, nan_ok=True)
    assert calendars.periods(0) == pytest.approx(periods, rel=1e-4)


def test_rounding_and_times_out_of_range(read_times):
    series = read_times(stepped(date(2020, 1, 1), "1mo", 5))
    assert [series.at(2.4, rounding=way)[0].month for way in ("down", "nearest", "up")] == [2, 2, 3]
    assert series.at(2 + 1e-12, rounding="up") == [date(2020, 2, 1)]
    assert series.at(np.nan, np.inf, 1e5, -1e300) == [None] * 4


@pytest.mark.parametrize(
    ("times", "time", "position"),
    [
        (stepped(date(1988, 1, 1), "1y", 5), 1990, 3),
        (stepped(date(1988, 12, 31), "1y", 5), 1990, 3),
        (stepped(date(1989, 1, 1), "1mo", 20), 1990, 13),
        (stepped(date(2020, 1, 31), "1mo", 5), "2020-03", 3),
        (stepped(date(2020, 1, 1), "1mo", 5), 202003, 3),
        (stepped(date(2020, 1, 1), "1mo", 5), date(2020, 4, 16), 4.5),
        (stepped(date(2020, 1, 1), "1mo", 5), "Nov 2019", -1),
        (stepped(date(2020, 1, 1), "3mo", 5), "2020-Q3", 3),
        (["13/01/2020", "14/01/2020", "15/01/2020"], "01/02/2020", 20),
        (working_days("2024-01-01", 9), date(2024, 1, 8), 6),
        (stepped(datetime(2020, 1, 1, tzinfo=BERLIN), "1h", 5), datetime(2020, 1, 1, 2, 30), 3.5),
        (stepped(datetime(2020, 1, 1, tzinfo=BERLIN), "1h", 5), datetime(2020, 1, 1, 2, tzinfo=UTC), 4),
        ([1988, 1989, 1990], date(1990, 1, 1), 3),
        ([1988, 1989, 1990], "1989", 2),
        ([10, 20, 30], 25, 2.5),
    ],
)
def test_times_from_the_config(read_times, times, time, position):
    assert read_times(times).panel.calendars.position_of(time).tolist() == [position]


@pytest.mark.parametrize(
    ("times", "time"), [([1, 2, 3], date(2020, 1, 1)), (["2020-01", "2020-02"], "soon"), (["2020-01"], "01/02/2020")]
)
def test_a_time_of_another_calendar_is_a_config_error(read_times, times, time):
    with pytest.raises(ConfigError, match="config"):
        read_times(times).panel.calendars.position_of(time)


def test_a_given_frequency_gathers_rows_into_periods(read_times):
    days = stepped(date(2024, 1, 30), "1d", 33)
    monthly = read_times(days, [1] * 33, frequency="monthly", duplicates="sum")
    assert (monthly.times, monthly.values) == (stepped(date(2024, 1, 1), "1mo", 3), [2, 29, 2])
    assert read_times(days, frequency="1w", duplicates="last").times[0] == date(2024, 1, 29)
    assert read_times(days, frequency="1mo").panel.statuses == ["invalid"]


def test_a_given_frequency_overrides_the_guess(read_times):
    assert read_times(working_days("2024-01-04", 4), frequency="1d").positions == [1, 2, 5, 6]
    assert read_times([1990, 1995, 2000], frequency="1y").positions == [1, 6, 11]
    assert read_times([0, 10, 20], frequency=5).positions == [1, 3, 5]
    assert read_times([1990, 1991, 1992], frequency="numeric").frequency == ["numeric"]
    assert read_times(stepped(date(2024, 1, 1), "1mo", 4), frequency="irregular").frequency == ["irregular"]
    ends = stepped(date(2024, 1, 31), "2mo", 3)
    assert read_times(ends, frequency="1mo").at(1, 2, 3) == [ends[0], date(2024, 2, 29), ends[1]]


@pytest.mark.parametrize(("times", "frequency"), [([1, 2], "1mo"), ([1, 2], "0.5"), ([date(2020, 1, 1)], "1h")])
def test_a_frequency_that_the_times_cannot_have_is_refused(read_times, times, frequency):
    with pytest.raises(ConfigError, match=r"input\.frequency"):
        read_times(times, frequency=frequency)
