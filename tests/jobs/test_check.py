from datetime import date

import polars as pl
import pytest

from knotwise.batch import check, sorter
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.inputs.formats import table
from knotwise.jobs.check import describe

MONTHS = pl.date_range(date(2020, 1, 1), date(2021, 12, 1), "1mo", eager=True).to_list()
ROWS = [
    *(("rising", month, n**2) for n, month in enumerate(MONTHS) if n != 5),
    *(("flat", month, 3) for month in MONTHS),
    ("rising", date(9999, 12, 31), 1),
    ("short", MONTHS[0], 1),
    ("short", MONTHS[1], None),
    ("twice", MONTHS[0], 1),
    ("twice", MONTHS[0], 2),
    (None, MONTHS[0], 1),
]


@pytest.fixture
def path(tmp_path):
    pl.DataFrame(ROWS, ["series_id", "time", "value"], orient="row").write_parquet(tmp_path / "data.parquet")
    return str(tmp_path / "data.parquet")


def test_it_says_what_was_understood_and_what_would_be_skipped(path):
    text = describe(Settings(input={"path": path}))
    for expected in (
        "Read as Parquet",
        "1 row that had no id",
        "time: time (dates)",
        "Series: 4, with 48 values used and 2 dropped",
        "frequency 1mo: 2 series of 23 to 24 values, from 2020-01-01 to 2021-12-01, 1 with gaps",
        "Would be fitted: 1. Would be skipped: 3.",
        "constant: 1\n    flat: ",
        "too_short: 1\n    short: ",
        "invalid: 1\n    twice: 1 duplicate",
        "rising: dropped as far from the other times: 9999-12-31",
    ):
        assert expected in text


def test_an_input_too_large_for_memory_gets_the_same_text(path, monkeypatch):
    settings = Settings(input={"path": path})
    in_memory = describe(settings)
    monkeypatch.setattr(table, "BATCH_CELLS", 7)
    monkeypatch.setattr(sorter, "MEMORY_BYTES", 0)
    monkeypatch.setattr(check, "_ROWS_AT_ONCE", 10)
    assert describe(settings) == in_memory


def test_a_fixed_knot_that_is_no_time_is_found_out(path):
    with pytest.raises(ConfigError, match="Easter"):
        describe(Settings(input={"path": path}, model={"fixed_knots": ["Easter"]}))
