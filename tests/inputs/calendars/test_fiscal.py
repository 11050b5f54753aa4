from datetime import date, datetime, time, timedelta
from itertools import accumulate

import numpy as np
import polars as pl
import pytest

from tests.inputs.frames import since_1970

SATURDAY, SUNDAY = 5, 6


def year_end(year, month, weekday, rule):
    """The slow way: walk back from the latest day that the rule allows."""
    day = date(year + month // 12, month % 12 + 1, 1) + timedelta({"last": -1, "nearest": 2}[rule])
    while day.weekday() != weekday:
        day -= timedelta(1)
    return day


def period_starts(weeks, first=2011, years=14, month=1, weekday=SATURDAY, rule="nearest"):
    opening = (year_end(year, month, weekday, rule) + timedelta(1) for year in range(first, first + years))
    return [day + timedelta(weeks=before) for day in opening for before in accumulate(weeks[:-1], initial=0)]


def frame_of(starts, count, closing=False, flow=True):
    """The first periods, with a value that is 10 a day."""
    lengths = np.diff([since_1970(day) for day in starts])
    times = [day - timedelta(1) for day in starts[1:]] if closing else starts[:-1]
    return pl.DataFrame({"time": times, "value": 10.0 * lengths if flow else 1.0})[:count], times, lengths


@pytest.mark.parametrize("closing", [False, True])
@pytest.mark.parametrize(
    ("weeks", "name", "keys"),
    [
        ((4, 5, 4) * 4, "fiscal_month", {}),
        ((4, 4, 5) * 4, "fiscal_month", {"month": 12, "weekday": SUNDAY, "rule": "last"}),
        ((5, 4, 4) * 4, "fiscal_month", {"month": 6, "weekday": 4}),
        ((4,) * 13, "fiscal_4w", {"month": 2, "rule": "last"}),
        ((13,) * 4, "fiscal_quarter", {"month": 9, "rule": "last"}),
        ((12, 12, 12, 16), "fiscal_quarter", {"month": 8, "weekday": SUNDAY}),
        ((52,), "fiscal_year", {}),
    ],
)
def test_the_future_has_its_dates_and_lengths_and_its_53rd_week(given, weeks, name, keys, closing):
    per_year, starts = len(weeks), period_starts(weeks, years=19, **keys)
    count, horizon = 11 * per_year, 7 * per_year
    frame, times, lengths = frame_of(starts, count, closing)
    read = given(frame, horizon=horizon)
    series, calendars = read.first, read.panel.calendars
    assert (calendars.frequency, series.steps_per_year) == ([name], per_year)
    assert series.periods == (per_year,) * (per_year > 1)
    assert series.positions.tolist() == list(range(1, count + 1))
    steps = np.arange(1.0, count + horizon + 1)
    assert calendars.times_at(np.zeros(len(steps), int), steps, "nearest").to_pylist() == times[: len(steps)]
    assert series.dates.lengths.tolist() == lengths[: len(steps)].tolist()
    assert series.dates.days.tolist() == [since_1970(day) for day in starts[: len(steps)]]
    assert calendars.position_of(times[count + 2]).tolist() == [count + 3]
    assert f"dated by their {'last' if closing else 'first'} day" in read.message


def test_a_short_history_is_recognised_and_doubts_its_53rd_week(given):
    frame, times, _ = frame_of(period_starts((4, 5, 4) * 4, first=2019), 40)
    read = given(frame, horizon=24)
    assert read.first.dates.days.tolist() == [since_1970(day) for day in times[:64]]
    assert "53rd week may be misplaced" in read.message


@pytest.mark.parametrize("long_years", [(), (1,), (0, 5, 10)])
def test_53rd_weeks_that_follow_no_rule(given, long_years):
    weeks = [n + (period == 11 and year in long_years) for year in range(13) for period, n in enumerate((4, 4, 5) * 4)]
    starts = [date(2010, 1, 4) + timedelta(weeks=before) for before in accumulate(weeks, initial=0)]
    frame, times, _ = frame_of(starts, 140)
    assert given(frame, horizon=12).first.dates.days.tolist() == [since_1970(day) for day in times[:152]]


def test_the_broadcast_calendar(given):
    starts = [
        year_end(year, month, SUNDAY, "last") + timedelta(1) for year in range(2018, 2026) for month in range(1, 13)
    ]
    frame, _, lengths = frame_of(starts, 60)
    assert given(frame, horizon=24).first.dates.lengths.tolist() == lengths[:84].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_missing_periods_are_gaps_or_zeros(given, seed):
    frame, times, _ = frame_of(period_starts((4, 4, 5) * 4), 120)
    kept = sorted({0, 119, *np.flatnonzero(np.random.default_rng(seed).random(120) < 0.6).tolist()})
    assert given(frame[kept]).first.positions.tolist() == [place + 1 for place in kept]
    filled = given(frame[kept], absent="zero").panel
    assert len(filled.values) == 120 and filled.values.sum() == frame[kept]["value"].sum()
    assert filled.times.take(kept).to_pylist() == [times[place] for place in kept]


def test_events_totals_and_running_totals_keep_the_periods(given, tmp_path):
    frame, times, lengths = frame_of(period_starts((4, 4, 5) * 4), 30, closing=True)
    (tmp_path / "events.csv").write_text(f"name,start,end\nsale,{times[2] - timedelta(6)},{times[2]}\n")
    assert given(frame, {"events": tmp_path / "events.csv"}).terms["sale"][1:4] == [0, 7 / 35, 0]
    summed = given(frame.with_columns(pl.col("value").cum_sum()), cumulative=True).first
    assert summed.dates.lengths.tolist() == lengths[1:33].tolist()
    both = given(pl.concat(frame.with_columns(series_id=pl.lit(name)) for name in "ab"), totals=[[]])
    assert both.series["(all)"].dates.lengths.tolist() == lengths[:33].tolist()


def test_local_midnights_and_hours_stay_on_their_clock(read_times):
    starts = pl.Series([datetime.combine(day, time(6)) for day in period_starts((4, 4, 5) * 4)])
    starts = starts.dt.replace_time_zone("America/New_York")
    assert read_times(starts[:90]).ahead(12) == starts[90:102].to_list()


@pytest.mark.parametrize(
    ("gaps", "frequency"), [([4] * 30, "4w"), ([4, 9, 5, 7, 4, 11, 6, 4], "1w"), ([4, 4, 5, 1, 4, 4, 5], "1w")]
)
def test_other_weekly_dates_are_left_alone(given, gaps, frequency):
    times = [date(2020, 1, 6) + timedelta(weeks=before) for before in accumulate(gaps, initial=0)]
    read = given(pl.DataFrame({"time": times, "value": 1.0}))
    assert (read.panel.calendars.frequency, read.first.dates.lengths) == ([frequency], None)
