import numpy as np
import polars as pl
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from knotwise.exceptions import ConfigError
from tests.inputs.frames import daily, day, since_1970


def increments(read):
    return {
        (time - day(0)).days: value for time, value in zip(read.panel.times.to_pylist(), read.first.values, strict=True)
    }


def test_totals_become_increments_from_the_second_on(given):
    read = given(daily([100, 103, 103, 110, None], x=[9, 1, 2, 3, 4]), cumulative=True, exposure="x", horizon=1)
    series = read.first
    assert (series.positions.tolist(), series.values.tolist(), series.last_total) == ([1, 2, 3], [3, 0, 7], 110)
    assert series.dates.days.tolist() == [since_1970(day(number)) for number in (1, 2, 3, 4)]
    assert series.exposure.tolist() == [1, 2, 3, 4]
    assert (read.message, read.panel.n_dropped.tolist()) == ("", [0])


def test_a_gap_makes_no_spike_and_counts_stay_whole(given):
    days = [0, 1, 2, 6, 7, 8]
    assert increments(given(daily([0, 2.5, 5, 15, 17.5, 20], days), cumulative=True)) == dict.fromkeys(days[1:], 2.5)
    days = [number for number in range(120) if number % 4 < 2]
    read = given(daily([(number + 2) // 4 for number in days], days), {"family": "count"}, cumulative=True)
    after_gaps = [value for number, value in increments(read).items() if number % 4 == 0]
    assert set(after_gaps) == {0, 1} and np.mean(after_gaps) == pytest.approx(1 / 3, abs=0.02)


def test_where_absent_means_zero_the_total_stands_still(given):
    read = given(daily([5, 6, 9, 10], [0, 1, 4, 5]), cumulative=True, absent="zero")
    assert increments(read) == {1: 1, 2: 0, 3: 0, 4: 3, 5: 1}


@pytest.mark.parametrize(
    ("totals", "kept"),
    [
        ([50, 60, 70, 55, 65, 75], {1: 10, 2: 10, 4: 10, 5: 10}),
        ([50, 60, 70, 10, 20, 30], {1: 10, 2: 10, 4: 10, 5: 10}),
        ([50, 60, 70, 8, 90, 100], {1: 10, 2: 10, 5: 10}),
        ([50, 60, 70, 80, 91, 88], {1: 10, 2: 10, 3: 10, 4: 11, 5: 11}),
    ],
    ids=["correction", "reset", "slip", "last"],
)
def test_a_total_that_falls_makes_no_spike(given, totals, kept):
    read = given(daily(totals), cumulative=True)
    assert (increments(read), read.first.last_total) == (kept, totals[-1])
    assert f"the total falls 1 time(s), first at {day(int(np.diff(totals).argmin()) + 1)}" in read.message


@for_all(st.lists(st.one_of(st.integers(0, 30), st.none()), min_size=3, max_size=16), st.integers(2, 15))
def test_no_increment_depends_on_a_later_total(given, totals, cut):
    whole, early = (increments(given(daily(each), cumulative=True, frequency="1d")) for each in (totals, totals[:cut]))
    last = max(early, default=0)
    assert {k: v for k, v in whole.items() if k < last} == {k: v for k, v in early.items() if k < last}
    assert min(whole.values(), default=0) >= 0


def test_the_level_of_the_totals_is_in_the_digest(given):
    frame = daily([1, 2, 4, 7])
    assert (
        given(frame, cumulative=True).digests != given(frame.with_columns(pl.col("value") + 1), cumulative=True).digests
    )


def test_bounds_are_refused(given):
    with pytest.raises(ConfigError, match=r"model.bounds cannot hold a running total"):
        given(daily([1, 2, 3]), {"bounds": [0, 9]}, cumulative=True)
