# ruff: noqa: F811
import tomllib
from datetime import date

import numpy as np
import polars as pl
import pytest

from knotwise.cli import main
from knotwise.config.loading import load_settings
from knotwise.config.sources import from_assignments
from knotwise.exceptions import InputError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.formats import table
from knotwise.inputs.guessing import sampling
from knotwise.inputs.source import open_source
from knotwise.jobs.init import draft_config
from tests.databases import PASSWORD, postgres, server  # noqa: F401

MONTHS = [date(2023 + month // 12, month % 12 + 1, 1) for month in range(24)]


@pytest.fixture
def init(tmp_path):
    """The `[input]` keys that are printed, once the saved config has given a valid series for every id."""

    def init(data, *assignments):
        (tmp_path / "elsewhere").mkdir(exist_ok=True)
        config = tmp_path / "elsewhere" / "knotwise.toml"
        config.write_text(text := draft_config(str(data), from_assignments(assignments)), encoding="utf-8")
        source = open_source(settings := load_settings(str(config)).input)
        assert "invalid" not in clean(pl.concat(source.batches()), source.layout, settings).statuses
        return {key: value for key, value in tomllib.loads(text)["input"].items() if key != "path"}

    return init


def sales():
    random = np.random.default_rng(0)
    frame = pl.DataFrame({"store": [1, 2, 3]}).join(pl.DataFrame({"item": ["007", "tea"]}), how="cross")
    frame = frame.join(pl.DataFrame({"day": MONTHS}), how="cross")
    return frame.with_columns(units=random.poisson(2, frame.height))


SALES = {"id": ["item", "store"], "time": "day", "value": "units"}
DAY = pl.col("day").dt


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("change", "differences"),
    [
        (lambda frame: frame, {}),
        (lambda frame: frame.with_row_index("id").with_columns(loaded_at=date(2025, 1, 1), source=pl.lit("till")), {}),
        (lambda frame: frame.with_columns(name="Tin of " + pl.col("item")), {}),
        (lambda frame: frame.with_columns(DAY.to_string("%Y%m%d").cast(pl.Int64)), {}),
        (lambda frame: frame.with_columns(euros=pl.col("units") * 1.25), {"value": ["units", "euros"]}),
        (lambda frame: frame.with_columns(year=DAY.year(), month=DAY.month()).drop("day"), {"time": ["year", "month"]}),
        (lambda frame: frame.filter(store=1, item="tea"), {"id": [], "value": "units"}),
        (lambda frame: pl.concat([frame, frame.head(1)]), {"duplicates": "mean"}),
        (
            lambda frame: pl.concat([frame, frame.with_columns(units=pl.col("units") + 1)]).rename(
                {"store": "store_id"}
            ),
            {"id": ["store_id", "item"], "duplicates": "sum"},
        ),
        (lambda frame: frame.rename({"units": '^a "b"\\ #c$'}), {"value": '^a "b"\\ #c$'}),
        (
            lambda frame: frame.pivot("day", values="units"),
            {"layout": "wide", "id": ["store", "item"], "time": None, "value": None},
        ),
    ],
)
def test_the_columns_are_guessed(init, tmp_path, suffix, change, differences):
    getattr(change(sales()), f"write_{suffix}")(path := tmp_path / f"sales.{suffix}")
    assert init(path) == {key: value for key, value in (SALES | differences).items() if value is not None}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Sales,,,\nMade on,2024-05-01,,\nshop,town,year,sold\na,x,2020,1\na,x,2021,2\nb,x,2020,1\nb,x,2021,2\n",
            {"header_row": 3, "id": "shop", "time": "year", "value": "sold"},
        ),
        (
            "t;Wert\n1;1,5\n2;<0.2\n3;geheim\n" + "".join(f"{t};2,5\n" for t in range(4, 9)),
            {"id": [], "time": "t", "value": "Wert", "replace": ["<0.2=0.1"], "missing_values": ["geheim"]},
        ),
        (
            "date,101,102,103\n2024-01-01,1,2,3\n2024-01-02,4,5,6\n",
            {"id": [], "time": "date", "value": ["101", "102", "103"]},
        ),
        (
            "date,hour,load\n2024-01-01,0,1\n2024-01-01,1,2\n2024-01-02,0,3\n",
            {"id": [], "time": ["date", "hour"], "value": "load"},
        ),
    ],
)
def test_files_as_people_write_them(init, tmp_path, text, keys):
    (tmp_path / "data.csv").write_text(text)
    assert init(tmp_path / "data.csv") == keys


def test_an_id_that_varies_only_far_down_a_large_input_is_found(init, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "BATCH_CELLS", 20)
    monkeypatch.setattr(sampling, "SAMPLE_CELLS", 120)
    sales().write_parquet(tmp_path / "sales.parquet")
    assert init(tmp_path / "sales.parquet") == SALES


def test_folders_name_series_too(init, tmp_path):
    sales().write_parquet(tmp_path / "sales", partition_by="store")
    assert init(tmp_path / "sales") == SALES


def test_a_column_that_has_a_role_is_given_no_other(init, tmp_path):
    sales().with_columns(price=pl.col("units") / 3).write_parquet(path := tmp_path / "sales.parquet")
    assert init(path, "input.regressors=price") == SALES | {"regressors": ["price"]}


def test_keys_that_are_given_are_kept(tmp_path, capsys):
    sales().with_columns(euros=1.5).write_csv(path := tmp_path / "sales.csv")
    secrets = [f"output.database=postgres://me:{PASSWORD}@127.0.0.1/x", f"alerts.webhook=https://127.0.0.1/{PASSWORD}"]
    assignments = ["input.value=euros", "preset=textbook", "model.fixed_knots=2023-06-01", *secrets]
    assert main(["init", str(path), *(f"--set={each}" for each in assignments)]) == 0
    (tmp_path / "job.toml").write_text(text := capsys.readouterr().out)
    settings = load_settings(str(tmp_path / "job.toml"))
    assert (settings.input.value, settings.model.knots, len(settings.model.fixed_knots)) == ("euros", 1, 1)
    assert settings.output.database == "postgres://me@127.0.0.1/x"
    assert PASSWORD not in text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\nx,1\ny,2\n", r"looks like the time.*--set input\.time"),
        ("day,note\n2024-01-01,x\n2024-01-02,y\n", "looks like the value"),
        ("a,2024-01-01,5\na,2024-01-02,6\na,2024-01-03,7\n", "no row that names its columns"),
        ("day,sold\n01/02/2024,1\n03/07/2024,2\n", r"input\.date_order.*--set KEY=VALUE"),
        ("day,sold\n", "no rows"),
    ],
)
def test_what_cannot_be_guessed_is_asked_for(init, tmp_path, text, cause):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        init(tmp_path / "data.csv")


@pytest.mark.parametrize("in_query", [False, True])
def test_a_database_is_printed_without_its_password(init, postgres, monkeypatch, in_query):
    postgres(
        "CREATE TABLE takings AS SELECT shop, day::date, random()::numeric(9, 2) AS euros, '{}'::jsonb AS extra "
        "FROM generate_series(1, 3) shop, generate_series('2024-01-01'::date, '2024-01-09', '1 day') day"
    )
    bare = postgres.location.replace(f":{PASSWORD}", "")
    url = f"{bare}?password={PASSWORD}&sslmode=disable" if in_query else f"{postgres.location}?sslmode=disable"
    text = draft_config(url, [])
    assert PASSWORD not in text
    assert tomllib.loads(text)["input"]["path"] == f"{bare}?sslmode=disable"
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert init(url) == {"table": "takings", "id": "shop", "time": "day", "value": "euros"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("fred_brent", {"id": [], "time": "DATE", "value": "DCOILBRENTEU"}),
        ("eurostat_exchange_rates", {"id": "CURRENCY", "time": "TIME", "value": "Value"}),
        ("noaa_co2", {"id": [], "time": ["year", "month", "day"], "value": ["smoothed", "trend"]}),
        ("worldbank_gdp", {"id": "Country Code", "layout": "wide"}),
        ("google_trends", {"id": [], "time": "Month", "replace": ["<1=0.5"]}),
        ("insee_failures", {"id": [], "time": "Libellé"}),
        ("gistemp", {"id": [], "time": "Year"}),
    ],
)
def test_downloads(init, reference_data, name, keys):
    guessed = init(reference_data / "as_published" / f"{name}.csv")
    assert {key: guessed[key] for key in keys} == keys


def test_a_header_of_several_rows_is_refused(init, reference_data):
    with pytest.raises(InputError, match="spread over several rows"):
        init(reference_data / "as_published" / "destatis_prices.csv")
