"""The real panels that have groups, and fitting them many times over."""

import contextlib
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import polars as pl

import knotwise
from benchmarks import harness
from knotwise.batch import fitting
from knotwise.jobs import in_memory

ALL = "(all)"


class Grouped(NamedTuple):
    name: str
    rows: pl.DataFrame
    """Every series has a value at every time."""
    ids: list[str]
    totals: list[list[str]]
    season: int
    model: dict[str, Any]

    def fit(self, rows: pl.DataFrame, tables: list[str], **sections: dict[str, Any]) -> knotwise.Result:
        given = {"input": {"id": self.ids, "totals": self.totals}, "model": self.model, "output": {"tables": tables}}
        return knotwise.fit(rows, **given, **sections)

    def with_totals(self) -> pl.DataFrame:
        sums = [self.rows.group_by(*kept, "time").agg(pl.col("value").sum()) for kept in self.totals]
        return pl.concat([self.rows, *sums], how="diagonal").fill_null(ALL).sort(*self.ids, "time")

    @property
    def level(self) -> pl.Expr:
        """The ids that a series keeps."""
        kept = pl.concat_str(
            [pl.when(pl.col(name) != ALL).then(pl.lit(name)) for name in self.ids], separator=", ", ignore_nulls=True
        )
        return kept.replace("", "none").alias("level")


def read_grouped(data: Path | None, name: str) -> Grouped:
    rows, model = pl.read_parquet(harness.real_panel(data, name)), {}
    if name == "tourism_quarterly":
        ids, season = ["state", "region", "purpose"], 4
        totals = [[], ["state"], ["purpose"], ["state", "region"], ["state", "purpose"]]
    elif name == "retail_australia":
        ids, season, totals = ["state", "industry"], 12, [[], ["state"], ["industry"]]
        rows = rows.filter(pl.col("time") >= date(2004, 1, 1))
    else:
        ids, season, totals, model = ["line", "series_id"], 7, [[], ["line"]], {"holidays": "US"}
        rows = rows.filter(pl.col("time") >= date(2014, 1, 1)).with_columns(line=pl.col("name").str.extract(r"\((\w+)"))
        rows = rows.filter(pl.col("line").is_in(["Blue", "Green", "Orange", "Pink", "Purple"]))
    rows = rows.filter(pl.len().over(ids) == pl.col("time").n_unique())
    return Grouped(name, rows.select(*ids, "time", pl.col("value").cast(pl.Float64)), ids, totals, season, model)


@contextlib.contextmanager
def remembering_fits() -> Iterator[None]:
    """Fit in this process, and each series once. Only for fits whose settings are all the same."""
    fit, fits = fitting.summarise_all, {}

    def remembered(every, settings, on_series):
        keys = [(series.key, series.values.tobytes()) for series in every]
        new = {key: series for key, series in zip(keys, every, strict=True) if key not in fits}
        fits.update(zip(new, fit([*new.values()], settings), strict=True))
        return (fits[key] for key in keys)

    with (
        mock.patch.object(fitting, "summarise_all", remembered),
        mock.patch.object(in_memory, "SLOW_ROWS_IN_PROCESS", 10**9),
    ):
        yield
