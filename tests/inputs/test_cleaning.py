import pickle
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.config.input import InputSettings
from knotwise.inputs import cleaning
from knotwise.inputs.cleaning import clean

DAYS = [date(2024, 1, 1) + timedelta(days=n) for n in range(40)]

rows_of_a_panel = st.lists(
    st.tuples(
        st.sampled_from("abc"),
        st.integers(0, 30),
        st.sampled_from([None, float("nan"), float("inf"), 0.1, 0.2, 0.3, 1e16, -4.0]),
    ),
    min_size=1,
    max_size=60,
)


def frame_of(rows):
    spacing = {"a": 1, "b": 7, "c": 3}
    dated = [(key, DAYS[0] + timedelta(days=spacing[key] * step), value) for key, step, value in rows]
    return pl.DataFrame(dated, {"series_id": pl.String, "time": pl.Date, "value": pl.Float64}, orient="row")


@given(rows=rows_of_a_panel, absent=st.sampled_from(["missing", "zero"]), order=st.randoms(use_true_random=False))
def test_an_entry_depends_on_neither_row_order_nor_other_series(read, rows, absent, order):
    keys = {"duplicates": "sum", "absent": absent}
    alone = {}
    for key in {row[0] for row in rows}:
        alone |= read(frame_of([row for row in rows if row[0] == key]), **keys).entries()
    order.shuffle(rows)
    assert read(frame_of(rows), **keys).entries() == alone


@given(rows=rows_of_a_panel)
def test_the_last_usable_duplicate_wins_as_in_a_plain_loop(read, rows):
    frame, expected = frame_of(rows), {}
    for key, time, value in frame.rows():
        if value is not None and np.isfinite(value):
            expected[key, time] = value
    panel = read(frame, duplicates="last")
    assert panel.values == [expected[place] for place in sorted(expected)]
    assert panel.times == [time for _, time in sorted(expected)]
    assert panel.panel.n_dropped.sum() == frame.height - frame["value"].is_finite().sum()


@pytest.mark.parametrize(("rule", "values"), [("sum", [1, 6]), ("mean", [1, 3]), ("last", [1, 2])])
def test_duplicates_are_merged(read_times, rule, values):
    assert read_times([2, 1, 2], [4, 1, 2], duplicates=rule).values == values


def test_duplicates_make_only_their_own_series_invalid(read):
    panel = read({"series_id": list("aaabb"), "time": [DAYS[n] for n in (0, 1, 1, 0, 1)], "value": range(5)}).panel
    assert panel.statuses == ["invalid", None]
    assert "2024-01-02" in panel.messages[0]
    assert "input.duplicates" in panel.messages[0]


def test_absent_periods_become_zeros_but_unknown_values_do_not(read_times):
    series = read_times([DAYS[n] for n in (0, 1, 3, 5)], [1, 2, None, 4], absent="zero")
    assert series.times == [DAYS[n] for n in (0, 1, 2, 4, 5)]
    assert (series.values, series.panel.n_dropped.tolist()) == ([1, 2, 0, 0, 4], [1])


@pytest.mark.parametrize(
    ("times", "frequency"),
    [
        (["2024-01-15", "2024-02-17", "2024-04-20", "2024-05-02"], "1mo"),
        (["2024-01-01", "2024-02-27", "2024-04-01", "2024-05-01"], "1mo"),
        (["2024-01-31", "2024-02-02", "2024-04-30", "2024-05-31"], "1mo"),
        (["2024-01-03", "2024-01-08", "2024-01-24", "2024-01-31"], "1w"),
        (["2024-01-01 00:10", "2024-01-01 01:50", "2024-01-01 03:20", "2024-01-01 04:00"], "1h"),
        (["2024-01-01", "2024-02-02", "2024-04-01", "2024-05-01"], "auto"),
        ([11, 29, 42, 50], "10"),
        ([0.2, 0.3, 0.5, 0.6], "0.1"),
        ([0.2, 0.3, 0.5, 0.6], "auto"),
    ],
)
def test_an_unknown_value_off_the_grid_keeps_its_period_a_gap(read_times, times, frequency):
    series = read_times(times, [5, None, 7, 8], absent="zero", frequency=frequency)
    assert (series.positions, series.values) == ([1, 3, 4, 5], [5, 0, 7, 8])


def test_an_unknown_value_in_a_nearly_regular_series_stays_a_gap(read_times):
    times = [datetime(2024, 1, day, 2, day * day % 17) for day in range(1, 11)]
    assert read_times(times, [1, 1, 1, None, *[1] * 6], absent="zero").values == [1] * 9


def test_an_unknown_value_between_two_steps_zeroes_neither_unless_it_is_on_a_weekend(read_times):
    assert read_times([10, 20, 35, 60], [1, 2, None, 3], absent="zero").values == [1, 2, 0, 3]
    days = [DAYS[n] for n in (0, 1, 2, 3, 5, 8, 9)]
    assert read_times(days, [1, 1, 1, 1, None, 1, 1], absent="zero").values == [1, 1, 1, 1, 0, 0, 1, 1]


def test_a_sum_that_overflows_is_not_a_zero(read_times):
    series = read_times([1, 2, 2, 3, 4], [1, 1e308, 1e308, 3, 4], absent="zero", duplicates="sum")
    assert series.values == [1, 3, 4]


def test_sparse_sales_are_daily_when_absent_means_zero(read_times):
    series = read_times([DAYS[n] for n in (0, 9, 13, 30, 38)], absent="zero")
    assert (series.frequency, series.times, sum(series.values)) == (["1d"], DAYS[:39], 15)


def test_events_at_any_instant_need_a_frequency_to_be_filled(read_times):
    times = [datetime(2024, 1, 1) + timedelta(seconds=n) for n in (0, 977, 5003, 20011)]
    assert "input.frequency" in read_times(times, absent="zero").panel.messages[0]
    assert read_times(times, absent="zero", frequency="1h", duplicates="sum").values == [3, 3, 0, 0, 0, 4]


@pytest.mark.parametrize("absent", ["missing", "zero"])
@pytest.mark.parametrize("strays", [[date(1, 1, 1)], [date(9999, 12, 31)] * 2, [date(1900, 1, 1), date(9999, 12, 31)]])
def test_stray_dates_are_dropped_and_named(read_times, strays, absent):
    series = read_times(strays + DAYS, absent=absent)
    assert (series.times, series.frequency, series.panel.n_dropped.tolist()) == (DAYS, ["1d"], [len(strays)])
    assert all(stray.isoformat() in series.panel.messages[0] for stray in strays)


@pytest.mark.parametrize("sentinel", [2**63 - 1, -(2**63) + 1, -(2**63), 86_400_000 << 32])
@pytest.mark.parametrize("hours", [1, 24])
@pytest.mark.parametrize(
    ("zone", "keys"),
    [("Europe/Berlin", {}), ("Europe/Berlin", {"strays": "keep"}), (None, {"timezone": "Europe/Berlin"}), (None, {})],
)
def test_a_time_beyond_every_calendar_is_dropped_and_named(read_times, sentinel, hours, zone, keys):
    ticks = [(n * hours - bool(zone)) * 3_600_000 for n in range(1, 4)]
    series = read_times(pl.Series([*ticks, sentinel]).cast(pl.Datetime("ms", zone)), absent="zero", **keys)
    assert (series.values, series.panel.n_dropped.tolist()) == ([1, 2, 3], [1])
    assert "dropped" in series.panel.messages[0]


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
def test_such_a_time_is_skipped_where_times_become_text(read, tmp_path, zone):
    times = pl.Series([0, 86_400_000, 2**63 - 1]).cast(pl.Datetime("ms", zone))
    parts = read({"date": times, "hour": [5] * 3, "value": [1, 2, 3]}, time=["date", "hour"])
    pl.DataFrame({"time": times, "value": [1, 2, 3]}).write_parquet(tmp_path / "a.parquet")
    pl.DataFrame({"time": ["1970-01-03"], "value": [None]}).write_parquet(tmp_path / "b.parquet")
    for reading in (parts, read(tmp_path, timezone="UTC")):
        assert reading.values == [1, 2]
        assert "Skipped 1 row" in reading.notes


def test_a_stray_year_goes_but_an_early_census_stays(read_times):
    assert read_times([1, *range(1800, 2020), 9999]).times == list(range(1800, 2020))
    assert read_times([1900, *range(1980, 2020)]).times[0] == 1900


def test_a_date_that_might_be_real_is_kept_but_named(read_times):
    series = read_times([*DAYS, date(2042, 1, 1)])
    assert series.times[-1] == date(2042, 1, 1)
    assert "kept 2042-01-01" in series.panel.messages[0]


def test_a_kept_stray_makes_the_span_too_long(read_times):
    panel = read_times([*DAYS, date(9999, 12, 31)], strays="keep", absent="zero").panel
    assert panel.statuses == ["too_long"]
    assert "9999-12-31" in panel.messages[0]


def test_the_limits(read_times):
    most = cleaning.MAX_OBSERVATIONS
    assert read_times(np.arange(most)).panel.statuses == [None]
    assert read_times(np.arange(most + 1)).panel.statuses == ["too_long"]
    assert read_times([1, 2, 3, cleaning.MAX_SPAN]).panel.statuses == [None]
    assert read_times([1, 2, 3, 10**12], absent="zero").panel.statuses == ["too_long"]
    assert read_times([0.5, 1.0, 1.5, 1e300], time_format="number").panel.statuses == ["too_long"]


def test_a_series_without_values_keeps_its_entry(read):
    reading = read({"series_id": ["a", "b", "b"], "time": DAYS[:3], "value": [None, 1.0, 2.0]})
    panel = reading.panel
    assert (panel.offsets.tolist(), panel.n_dropped.tolist(), reading.frequency) == ([0, 0, 2], [1, 0], [None, "1d"])
    assert reading.at(1) == [None]


@pytest.mark.parametrize("times", [DAYS[:2], [1, 2], [0.5, 1.5], [datetime(2024, 1, 1, 5), datetime(2024, 1, 1, 6)]])
def test_no_rows_make_an_empty_panel_and_the_layout_travels(read_times, times):
    source = read_times(times).source
    layout = pickle.loads(pickle.dumps(source.layout))
    panel = clean(next(source.batches()).clear(), layout, InputSettings(absent="zero"))
    assert (len(panel), panel.times.type) == (0, source.layout.time_type)
    assert panel.calendars.times_at(np.zeros(0, int), np.zeros(0), "up") == pa.array([], layout.time_type)
