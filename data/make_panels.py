"""Rebuild the example panels from the copies that `vega_datasets` and `statsmodels` carry. Run by `make data`."""

from pathlib import Path

import polars as pl
from statsmodels.datasets import fertility
from vega_datasets import local_data

FOLDER = Path(__file__).parent
# Sums and differences of the other columns.
DERIVED = (
    "nonfarm",
    "nonfarm_change",
    "private",
    "goods_producing",
    "service_providing",
    "private_service_providing",
    "manufacturing",
    "trade_transportation_utilties",
)


def employment() -> pl.DataFrame:
    wide = pl.read_csv(local_data.us_employment.filepath, try_parse_dates=True, infer_schema_length=None)
    long = wide.drop(DERIVED).unpivot(index="month", variable_name="series_id")
    return long.select("series_id", time=pl.col("month"), value=pl.col("value").cast(pl.Float64))


def fertility_rates() -> pl.DataFrame:
    wide = pl.from_pandas(fertility.load_pandas().data)
    years = [name for name in wide.columns if name.isdigit()]
    long = wide.unpivot(years, index="Country Name", variable_name="time").drop_nulls("value")
    return long.select(series_id="Country Name", time=pl.col("time").cast(pl.Int64), value="value")


if __name__ == "__main__":
    for name, panel in {"us_employment": employment(), "fertility": fertility_rates()}.items():
        panel.sort("series_id", "time").write_parquet(FOLDER / f"{name}.parquet")
        print(f"{name}: {panel['series_id'].n_unique()} series, {len(panel):,} rows")
