from datetime import date

import polars as pl
import pytest

from knotwise.batch import external_sort
from knotwise.config.loading import load_settings
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.inputs.formats import table
from knotwise.jobs import check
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
    monkeypatch.setattr(external_sort, "MEMORY_BYTES", 0)
    monkeypatch.setattr(check, "_ROWS_AT_ONCE", 10)
    assert describe(settings) == in_memory


def test_a_fixed_knot_that_is_no_time_is_found_out(path):
    with pytest.raises(ConfigError, match="Easter"):
        describe(Settings(input={"path": path}, model={"fixed_knots": ["Easter"]}))


def test_it_describes_the_further_columns_and_what_they_cost(tmp_path):
    months = pl.DataFrame({"time": MONTHS, "value": range(24), "deal": ["no", "tv", "no", "web"] * 6, "region": "n"})
    frames = [months.with_columns(series_id=pl.lit(name), w=weight) for name, weight in (("a", 1), ("b", -1))]
    pl.concat(frames).write_csv(tmp_path / "data.csv")
    (tmp_path / "events.csv").write_text("name,start,shop\nfair,2020-03-05,a\nold,1999-01-01,a\n")
    keys = {"weight": "w", "regressors": ["deal"], "attributes": ["region"], "totals": [[]], "unfinished": 1}
    model = {"holidays": "US", "events": str(tmp_path / "events.csv")}
    text = describe(Settings(input={"path": str(tmp_path / "data.csv"), **keys}, model=model))
    for expected in (
        "Read 2 row(s) of 2 event(s)",
        "columns that are not ids or attributes: shop",
        "The panel ends at 2021-12-01",
        "weight: w\n  regressor: deal (3 levels: no, tv, web)\n  attributes: region\n  total: of all the series",
        "holidays: US",
        "events that no series has: old",
        "events, with their numbers of series: fair (2)",
        'invalid: 1\n    b: the weight ("w") is -1 at 2020-01-01',
        'a: the regressor "deal" is not given for 11 future step(s)',
    ):
        assert expected in text


def test_the_daily_example_is_read_without_a_note(repository):
    text = describe(load_settings(str(repository / "configs" / "daily.toml")))
    assert text.endswith("Would be fitted: 5. Would be skipped: 0.")
    assert "Spring sale (5), Roadworks (1)" in text and "price (5)" in text
