from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from knotwise.exceptions import InputError

MONTHS = [date(2024, month, 1) for month in (1, 2, 3)]
LONG = {"series_id": ["a"] * 3, "time": MONTHS, "value": [1.0, 2.0, 4.0]}
INDEX = pd.DatetimeIndex(MONTHS)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        pl.DataFrame(LONG),
        pl.LazyFrame(LONG),
        pa.table(LONG),
        pa.record_batch(LONG),
        pd.DataFrame(LONG).assign(unused=[object(), 1, "x"]),
        pd.DataFrame(LONG).astype({"series_id": "category", "value": "Int64"}),
        pd.DataFrame(LONG).set_index(["series_id", "time"]),
        pd.DataFrame(LONG).set_index("time", drop=False),
        pd.DataFrame({"series_id": "a", "value": [1, "2", 4.0]}, INDEX.rename("month")),
        pd.Series([1, 2, 4], pd.MultiIndex.from_product([["a"], INDEX]), name="sales"),
    ],
    ids=lambda frame: type(frame).__name__,
)
def test_frames(read, frame):
    assert read(frame).entries() == {"a": (MONTHS, [1, 2, 3], [1, 2, 4], "1mo", None)}


@pytest.mark.parametrize(
    ("index", "times"),
    [(INDEX, MONTHS), (INDEX.to_period("M"), MONTHS), (pd.Index([1990, 1991, 1992], name="year"), [1990, 1991, 1992])],
)
def test_a_series_has_its_index_for_time(read, index, times):
    reading = read(pd.Series([1, 2, 4], index, name="sales"))
    assert (reading.times, reading.panel.ids.num_columns, len(reading.panel)) == (times, 0, 1)


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 4],
        np.array([1, np.nan, 4]),
        np.ma.masked_equal([1, 0, 4], 0),
        pl.Series([1, None, 4]),
        pa.array([1, None, 4]),
        np.array([[1], [np.inf], [4]]),
    ],
)
def test_an_array_is_one_series_at_times_from_one(read, values):
    reading = read(values)
    assert (reading.times, reading.values) == ([1, 3], [1, 4])


def test_a_wide_pandas_frame(read):
    assert read(pd.DataFrame([[1, 2, 4]], ["a"], INDEX), layout="wide").entries() == read(LONG).entries()


def test_left_over_row_numbers_are_not_times(read):
    with pytest.raises(InputError, match='no column "time"'):
        read(pd.DataFrame({"when": MONTHS, "value": 1}, [3, 5, 8]))


@pytest.mark.parametrize(
    "data", [np.ones((3, 2)), ["a", "b"], 5, None, [], [1j], {"time": [1], "value": [1, 2, 3], "x": [1, 2]}]
)
def test_other_things_are_refused(read, data):
    with pytest.raises(InputError):
        read(data)
