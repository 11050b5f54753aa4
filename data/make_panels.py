"""Rebuild the example panels: two that `vega_datasets` and `statsmodels` carry, and two simulated ones."""

from datetime import date
from pathlib import Path

import holidays
import numpy as np
import polars as pl
from statsmodels.datasets import fertility
from vega_datasets import local_data

FOLDER = Path(__file__).parent

# For the simulated shops: the region, the first day's sales, and the day of a bend with the yearly growth around it.
SHOPS = {
    "harbour": ("coast", 420, date(2023, 6, 1), 0.15, -0.20),
    "pier": ("coast", 260, date(2024, 8, 15), 0.05, -0.60),
    "market": ("inland", 610, date(2023, 2, 1), -0.10, 0.18),
    "station": ("inland", 340, date(2023, 1, 1), 0.06, 0.06),
}
WEEK = np.array([-0.15, -0.12, -0.08, 0.0, 0.15, 0.30, -0.10])
HOLIDAYS = {"Thanksgiving Day": -0.7, "Christmas Day": -1.2, "New Year's Day": -0.5, "Independence Day": -0.3}
PRICE_EFFECT = -0.12
EVENTS = pl.DataFrame(
    [
        ("Spring sale", date(2022, 3, 7), date(2022, 3, 13), None, 0.25),
        ("Spring sale", date(2023, 3, 20), date(2023, 3, 26), None, 0.25),
        ("Spring sale", date(2024, 3, 11), date(2024, 3, 17), None, 0.25),
        ("Roadworks", date(2023, 9, 11), date(2023, 9, 29), "station", -0.3),
    ],
    ["name", "start", "end", "shop", "effect"],
    orient="row",
)
# For the simulated chain: each region's stores, and each department's usual weekly sales.
STORES = {"north": ("Ashby", "Birch", "Colby"), "south": ("Denby", "Elm", "Firth"), "west": ("Glen", "Holt", "Ivy")}
DEPARTMENTS = {"bakery": 900, "drinks": 1600, "fresh": 2400}


def employment() -> pl.DataFrame:
    wide = pl.read_csv(local_data.us_employment.filepath, try_parse_dates=True, infer_schema_length=None)
    # `nonfarm_change` is a difference of another column, not an industry.
    long = wide.drop("nonfarm_change").unpivot(index="month", variable_name="series_id")
    names = pl.col("series_id").str.replace("utilties", "utilities")
    return long.select(names, time=pl.col("month"), value=pl.col("value").cast(pl.Float64))


def fertility_rates() -> pl.DataFrame:
    wide = pl.from_pandas(fertility.load_pandas().data)
    years = [name for name in wide.columns if name.isdigit()]
    long = wide.unpivot(years, index="Country Name", variable_name="time").drop_nulls("value")
    return long.select(series_id="Country Name", time=pl.col("time").cast(pl.Int64), value="value")


def simulated_shops() -> pl.DataFrame:
    """Daily sales, with every effect on the log scale, and then four weeks of planned prices."""
    random, frames = np.random.default_rng(0), []
    days = pl.date_range(date(2022, 1, 1), date(2024, 12, 29), eager=True)
    names = holidays.country_holidays("US", language="en_US")
    calendar = WEEK[days.dt.weekday() - 1] + [HOLIDAYS.get(names.get(day), 0) for day in days]
    calendar += 0.1 * np.cos(2 * np.pi * (days.dt.ordinal_day().to_numpy() - 190) / 365.25)
    for shop, (region, start, bend, before, after) in SHOPS.items():
        years = (days - bend).dt.total_days().to_numpy() / 365.25
        trend = np.where(years < 0, before, after) * years
        price = random.choice([7.0, 8.0, 9.0], len(days) // 10 + 1, p=[0.15, 0.15, 0.7]).repeat(10)[: len(days)]
        log_mean = np.log(start) + trend - trend[0] + calendar + PRICE_EFFECT * (price - 9)
        for _, first, last, where, effect in EVENTS.iter_rows():
            log_mean += effect * days.is_between(first, last).to_numpy() * (where in (None, shop))
        sales = random.poisson(np.exp(log_mean + random.normal(0, 0.04, len(days))))
        frames.append(pl.DataFrame({"shop": shop, "region": region, "day": days, "sales": sales, "price": price}))
    return pl.concat(frames).with_columns(pl.when(pl.col("day") <= date(2024, 12, 1)).then("sales"))


def simulated_chain() -> pl.DataFrame:
    """Weekly sales, with a yearly season. Fresh food in the north falls by 30% six weeks before the end."""
    random, frames = np.random.default_rng(1), []
    weeks = pl.date_range(date(2021, 1, 4), date(2024, 11, 11), "1w", eager=True)
    years = (weeks - weeks[0]).dt.total_days().to_numpy() / 365.25
    for region, stores in STORES.items():
        for store in stores:
            size = random.lognormal(0, 0.25)
            for department, usual in DEPARTMENTS.items():
                log_mean = np.log(size * usual) + random.normal(0.03, 0.03) * years - 0.08 * np.cos(2 * np.pi * years)
                falls = (weeks >= date(2024, 10, 7)).to_numpy() * ((region, department) == ("north", "fresh"))
                sales = (np.exp(log_mean + random.normal(0, 0.03, len(weeks))) * (1 - 0.3 * falls)).round(2)
                labels = {"store": store, "region": region, "department": department}
                frames.append(pl.DataFrame(labels | {"week": weeks, "sales": sales}))
    return pl.concat(frames)


def chain_targets(chain: pl.DataFrame) -> pl.DataFrame:
    """For the last quarter of 2024: 2% above that of 2023, for each region and the whole chain."""
    quarter = chain.filter(pl.col("week").is_between(date(2023, 10, 1), date(2023, 12, 31)))
    target = (1.02 * pl.col("sales").sum()).round_sig_figs(3).cast(pl.Int64).alias("target")
    rows = pl.concat([quarter.with_columns(region=pl.lit("(all)")), quarter]).group_by("region").agg(target)
    every, start = pl.lit("(all)"), date(2024, 10, 1)
    return rows.sort("region").select(
        "region", store=every, department=every, unit=pl.lit("quarter"), start=start, target="target"
    )


if __name__ == "__main__":
    for name, panel in {"us_employment": employment(), "fertility": fertility_rates()}.items():
        panel.sort("series_id", "time").write_parquet(FOLDER / f"{name}.parquet")
        print(f"{name}: {panel['series_id'].n_unique()} series, {len(panel):,} rows")
    simulated_shops().write_parquet(FOLDER / "simulated_shops.parquet")
    EVENTS.drop("effect").write_csv(FOLDER / "simulated_shop_events.csv")
    (chain := simulated_chain()).write_parquet(FOLDER / "simulated_chain.parquet")
    chain_targets(chain).write_csv(FOLDER / "simulated_chain_targets.csv")
