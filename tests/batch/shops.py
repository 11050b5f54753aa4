"""A small monthly panel of regions crossed with items, and quick fits of it."""

from datetime import date

import numpy as np
import polars as pl

import knotwise

ALL = "(all)"
IDS = ["region", "item"]
TOTALS = [[], ["region"], ["item"]]
MONTHS = pl.date_range(date(2019, 1, 1), date(2024, 5, 1), "1mo", eager=True)


def shops(seed=0, regions=3, items=3, noise=0.03):
    """Each bends once, at its own time, so that no total is of the model's form."""
    random, steps, frames = np.random.default_rng(seed), np.arange(len(MONTHS)), []
    for region in range(regions):
        for item in range(items):
            shape = (
                1
                + random.normal(0, 0.003) * steps
                + random.normal(0, 0.006) * (steps - random.integers(20, 45)).clip(0)
            )
            values = random.uniform(50, 300) * (shape + random.normal(0, noise, len(steps)))
            frames.append(pl.DataFrame({"region": f"r{region}", "item": f"i{item}", "time": MONTHS, "value": values}))
    return pl.concat(frames)


def one(region, item):
    return (pl.col("region") == region) & (pl.col("item") == item)


def sections(**given):
    usual = {"input": {"id": IDS, "totals": TOTALS}, "forecast": {"reconcile": True}, "sampling": {"draws": 400}}
    return {"preset": "textbook"} | given | {name: keys | given.get(name, {}) for name, keys in usual.items()}


def fit(rows, **given):
    return knotwise.fit(rows, **sections(**given))


def gaps(table, column="mean", keys=("time",)):
    """Each total's rows, with `gap`: the column less the sum of its members'."""
    members, found = table.filter(pl.col(name) != ALL for name in IDS), []
    for kept in TOTALS:
        sums = members.group_by(*kept, *keys).agg(sum=pl.col(column).sum())
        totals = table.filter((pl.col(name) == ALL) != (name in kept) for name in IDS).join(sums, [*kept, *keys])
        found.append(totals.with_columns(gap=pl.col(column) - pl.col("sum")))
    return pl.concat(found)


def message_of(result, region, item):
    return result.series.filter(one(region, item))["message"].item() or ""
