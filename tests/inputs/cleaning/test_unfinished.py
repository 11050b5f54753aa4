from datetime import date, datetime

import polars as pl
import pytest

from tests.inputs.frames import daily, day, since_1970


def lengths(read):
    return {name: len(series.values) for name, series in read.series.items()}


def test_the_last_steps_are_the_panels_and_not_each_series(given):
    frame = pl.concat(daily(range(count), name=name) for name, count in {"a": 20, "late": 19, "old": 12}.items())
    read = given(frame, unfinished=2)
    assert lengths(read) == {"a": 18, "late": 18, "old": 12}
    assert read.first.dates.days[18] == since_1970(day(18))
    assert "The panel ends at 2024-01-20" in read.notes and not read.panel.n_dropped.any()


def test_unfinished_rows_give_the_future_and_need_no_weight(given):
    price = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]
    frame = daily([*range(9), None], price=price, w=[1] * 7 + [None] * 3)
    read = given(frame, unfinished=2, regressors="price", weight="w")
    assert (lengths(read), read.terms, read.message) == ({"a": 7}, {"price": price}, "")


@pytest.mark.parametrize("far", [40, 365, 3650])
@pytest.mark.parametrize("others", [0, 1, 4])
def test_a_mistyped_date_does_not_move_the_end(given, far, others):
    frames = [daily(range(21), [*range(20), far]), *(daily(range(20), name=f"s{i}") for i in range(others))]
    read = given(pl.concat([*frames, *[daily([1], [far], name="slip")] * (others > 1)]), unfinished=1)
    assert {count for name, count in lengths(read).items() if name != "slip"} == {19}
    assert f"dropped {day(far)}, which is far beyond the panel's end, 2024-01-20" in read.message


def test_a_panel_that_resumes_after_an_outage_ends_after_it(given):
    frame = pl.concat(daily(range(22), [*range(20), 40, 41], name=name) for name in "abc")
    assert set(lengths(given(frame, unfinished=1)).values()) == {21}


def test_a_running_month_is_left_out_of_monthly_sums(given):
    moments = pl.datetime_range(datetime(2024, 1, 1, 9), datetime(2024, 6, 11), "1d", eager=True)
    read = given(pl.DataFrame({"time": moments, "value": 1}), frequency="1mo", duplicates="sum", unfinished=1)
    assert read.first.values.tolist() == [31, 29, 31, 30, 31]


def test_zeros_reach_up_to_the_unfinished_steps(given):
    frame = pl.concat([daily(range(10)), daily([1, 2, 3], [0, 1, 9], name="b")])
    assert given(frame, unfinished=1, absent="zero", frequency="1d").series["b"].values.tolist() == [1, 2, *[0] * 7]


@pytest.mark.parametrize(
    "times", [range(2000, 2010), [2000 + i / 12 for i in range(10)], [date(2024, m, 1 + m % 3) for m in range(1, 11)]]
)
def test_every_kind_of_time(given, times):
    assert given(pl.DataFrame({"time": times, "value": range(10)}), unfinished=3).first.values.tolist() == [*range(7)]
