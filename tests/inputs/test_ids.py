from datetime import date

import polars as pl
import pyarrow as pa
import pytest

from knotwise.inputs.ids import output_names


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["store", "name", "Status", "RUN_ID"], ["store", "name_id", "Status_id", "RUN_ID_id"]),
        (["lower_80", "upper_97_5", "origin"], ["lower_80_id", "upper_97_5_id", "origin_id"]),
        (["kind", "kind_id"], ["kind_id_id", "kind_id"]),
        (["code", "Code"], ["code", "Code_id"]),
    ],
)
def test_ids_give_way_to_the_tables_columns(names, expected):
    assert output_names(names) == expected


@pytest.mark.parametrize(
    ("ids", "arrow_type", "keys"),
    [
        (pl.Series([10, 9], dtype=pl.UInt8), pa.int64(), ["9", "10"]),
        (pl.Series([2**64 - 1, 1], dtype=pl.UInt64), pa.string(), ["1", str(2**64 - 1)]),
        (pl.Series([7.0, 7.5]), pa.string(), ["7", "7.5"]),
        (pl.Series(["z", "a"], dtype=pl.Enum(["z", "a"])), pa.string(), ["a", "z"]),
        (pl.Series([b"a", b"\xff"]), pa.string(), ["a", "ff"]),
        (pl.Series([True, False]), pa.bool_(), ["false", "true"]),
        (pl.Series([date(2020, 1, 1), date(2021, 1, 1)]), pa.date32(), ["2020-01-01", "2021-01-01"]),
    ],
)
def test_id_types_are_ones_that_every_reader_takes(read, ids, arrow_type, keys):
    panel = read(pl.DataFrame({"series_id": ids, "time": [1, 1], "value": [1, 2]})).panel
    assert (panel.ids.schema.types, panel.keys) == ([arrow_type], keys)


def test_a_row_needs_only_part_of_its_id(read):
    frame = {"land": ["DE", "DE", None], "zone": [None, 1, None], "time": [1, 1, 1], "value": [1, 2, 3]}
    reading = read(frame, id=["land", "zone"])
    assert reading.panel.ids.to_pylist() == [{"land": "DE", "zone": None}, {"land": "DE", "zone": 1}]
    assert "1 row that had no id: row 3" in reading.notes


@pytest.mark.parametrize("ids", [[1, None], ["a", None], [1.5, None], pl.Series(["a", None], dtype=pl.Categorical)])
def test_a_column_name_is_never_a_pattern(read, ids):
    long = read(
        {"^a.*$": ids, "^t.*$": ["2020-01", None], "^v.*$": ["1", "2"]}, id="^a.*$", time="^t.*$", value="^v.*$"
    )
    wide = read({"^a.*$": ids, "2020-01": [1, 2]}, id="^a.*$", layout="wide")
    assert long.entries() == wide.entries()
    assert (long.panel.ids.column_names, long.values) == (["^a.*$"], [1])


def test_each_value_column_is_a_series_and_names_stay_text(read):
    frame = {"^.*$": ["a"], "metric": ["m"], "*": [1], "sales": [2], "cost": ["3"]}
    reading = read(frame, id=["^.*$", "metric"], time="*", value=["sales", "cost"])
    assert reading.panel.ids.to_pydict() == {"^.*$": ["a", "a"], "metric_id": ["m", "m"], "metric": ["cost", "sales"]}
    assert reading.values == [3, 2]
