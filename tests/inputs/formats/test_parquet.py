from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from knotwise.exceptions import InputError
from knotwise.inputs.formats import table

DAYS = [date(2024, 2, 28), date(2024, 2, 29), date(2024, 3, 1)]
MIDNIGHTS = [datetime(day.year, day.month, day.day) for day in DAYS]
COLUMNS = {"series_id": ["a"] * 3, "time": DAYS, "value": [1.0, 2.0, 3.0]}
EXPECTED = {"a": (DAYS, [1, 2, 3], [1, 2, 3], "1d", None)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.parquet"


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *(("time", pa.array(MIDNIGHTS, pa.timestamp(unit))) for unit in ("s", "ms", "us", "ns")),
        ("time", pa.array(MIDNIGHTS, pa.timestamp("us", "UTC"))),
        *(("time", pc.assume_timezone(pa.array(MIDNIGHTS), zone)) for zone in ("Asia/Tokyo", "+05:30", "-03:30")),
        ("time", pa.array(DAYS, pa.date64())),
        ("time", pa.array([day.isoformat() for day in DAYS]).dictionary_encode()),
        ("time", pa.array([Decimal(f"{day:%Y%m%d}") for day in DAYS], pa.decimal128(38, 0))),
        *(("value", pa.array([1, 2, 3]).cast(kind)) for kind in (pa.uint8(), pa.int32(), pa.float32(), pa.string())),
        ("value", pa.array([1.0, 2.0, 3.0]).cast(pa.float16())),
        *(("value", pa.array(map(Decimal, "123"), kind)) for kind in (pa.decimal128(9, 3), pa.decimal256(60, 20))),
        ("series_id", pa.array(["a"] * 3).dictionary_encode()),
        ("series_id", pa.array([b"a"] * 3)),
        ("unused", pa.array([[{"x": 1}]] * 3)),
    ],
    ids=lambda argument: str(getattr(argument, "type", argument)),
)
def test_column_types(read, path, name, column):
    pq.write_table(pa.table(COLUMNS | {name: column}), path)
    assert read(path).entries() == EXPECTED


def test_decimals_are_never_taken_for_thousands(read, path):
    pq.write_table(pa.table(COLUMNS | {"value": [Decimal("1.234"), Decimal("2.500"), None]}), path)
    assert read(path).values == read(path, decimal=",").values == [1.234, 2.5]


def test_int96_from_spark_with_a_date_past_the_range_of_nanoseconds(read, path):
    times = [*MIDNIGHTS, datetime(9999, 12, 31, 23, 59, 59)]
    pq.write_table(pa.table({"time": times, "value": [1, 2, 3, 4]}), path, flavor="spark", store_schema=False)
    assert pq.read_metadata(path).schema[0].physical_type == "INT96"
    reading = read(path)
    assert reading.times == DAYS
    assert "9999-12-31" in reading.panel.messages[0]


def test_int96_instants_fall_on_the_days_of_the_given_zone(read, path):
    instants = [datetime(2024, 2, day, 23, tzinfo=UTC) for day in (27, 28, 29)]
    pq.write_table(pa.table(COLUMNS | {"time": instants}), path, flavor="spark", store_schema=False)
    assert read(path, timezone="Europe/Paris").entries() == EXPECTED


@pytest.mark.parametrize(
    ("index", "times"),
    [
        (pd.DatetimeIndex(DAYS, name="time"), DAYS),
        (pd.DatetimeIndex(DAYS), DAYS),
        (pd.period_range("2024-02-28", periods=3, freq="D", name="time"), DAYS),
        (pd.period_range("2024Q1", periods=3, freq="Q"), [date(2024, month, 1) for month in (1, 4, 7)]),
        (pd.RangeIndex(1990, 2005, 5, name="time"), [1990, 1995, 2000]),
    ],
)
def test_pandas_with_the_time_in_the_index(read, path, index, times):
    pd.DataFrame({"series_id": "a", "value": [1, 2, 3]}, index).to_parquet(path)
    assert read(path).times == times


def test_duckdb(read, path):
    key = "00000000-0000-0000-0000-00000000002a"
    query = f"""select '{key}'::uuid as series_id, timestamp '2024-02-28' + to_days(n::int) as "time",
                (n + 1)::hugeint as "value" from range(3) t(n)"""
    duckdb.sql(query).write_parquet(str(path))
    assert read(path).entries() == {key: EXPECTED["a"]}


def test_a_file_is_read_in_bounded_batches(read, path, monkeypatch):
    monkeypatch.setattr(table, "BATCH_CELLS", 100)
    pl.DataFrame({"time": range(1000), "value": range(1000)}).write_parquet(path)
    assert [batch.height for batch in read(path).source.batches()] == [100] * 10


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:4] + bytes(60) + content[64:],
        lambda content: content.replace(b"north", b"nor\xffh"),
        lambda content: content.replace(b"series_id", b"series\xffid"),
        lambda content: b"series_id,time,value\na,1,1\n",
    ],
)
def test_a_damaged_file_is_named(read, path, damage):
    pq.write_table(pa.table(COLUMNS | {"series_id": ["north"] * 3}), path, compression="none")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"data\.parquet"):
        read(path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"value": DAYS}, r"holds Date values.*input\.value"),
        ({"time": [[1]] * 3}, r"holds List values.*input\.time"),
        ({"time": pa.nulls(3, pa.date32())}, "no rows of data.*3 rows that had no time"),
        ({"series_id": pa.nulls(3)}, "no rows of data.*3 rows that had no id"),
    ],
)
def test_columns_that_cannot_serve(read, path, changes, cause):
    pq.write_table(pa.table(COLUMNS | changes), path)
    with pytest.raises(InputError, match=cause):
        read(path)


def test_long_decimal_ids_stay_apart_in_a_file_and_in_every_frame(read, tmp_path):
    ids = ["0", "10.5", "100", str(2**53), str(2**53 + 1)]
    rows = pa.table({"series_id": pa.array(ids).cast(pa.decimal128(30, 9)), "time": [1] * 5, "value": [1.0] * 5})
    pq.write_table(rows, tmp_path / "a.parquet")
    for data in (tmp_path / "a.parquet", rows, rows.to_pandas(), pl.DataFrame(rows)):
        assert read(data).panel.keys == ids
