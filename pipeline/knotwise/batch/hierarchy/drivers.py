"""`drivers`: what each member contributed to a total's alerts and growth.

The members' own changes are reconciled with the total's figure as forecasts are, but with the total held fixed: each
takes a part of the difference in proportion to its variance. Every split then sums the same members' contributions.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.batch.alerts.columns import declared, published
from knotwise.batch.finishing.parts import Parts
from knotwise.batch.hierarchy.changes import Changes, growth_rows, member_changes
from knotwise.batch.hierarchy.members import Grouped
from knotwise.batch.hierarchy.structure import codes_of
from knotwise.config.settings import Settings
from knotwise.inputs.grouping import series_of
from knotwise.inputs.totals.groups import ALL
from knotwise.schema import schema

OTHER, NONE = "(other)", "(none)"
PAIRS_AT_ONCE = 2_000_000
"""Of a figure and a member. Each batch reads the members' trends again, and is a part of the table."""


def driver_tables(parts: Parts, panel: Grouped, alerts: pa.Table | None, settings: Settings) -> Iterator[pa.Table]:
    layout, level = parts.layout, settings.output.level
    ids, fields = panel.labels.select(layout.ids.names), schema("drivers", layout.ids, layout.time_type, ())
    alerted = _alert_rows(
        schema("alerts", layout.ids, layout.time_type, ()).empty_table() if alerts is None else alerts, ids, panel
    )
    figures = _figures(alerted, parts, panel)
    columns = {name: codes_of(panel.labels[name]) for name in panel.labels.column_names}
    sizes = panel.hierarchy.sizes[figures["series"].to_numpy()]
    for batch in figures.with_columns(batch=(sizes.cumsum() - sizes) // PAIRS_AT_ONCE).partition_by("batch"):
        rows, members = panel.hierarchy.pairs(batch["series"].to_numpy())
        with np.errstate(all="ignore"):  # What overflows is published as null.
            changes = member_changes(batch, (rows, members), alerted, parts, panel, level)
            if settings.input.exposure is not None:
                changes = _as_rates(changes, rows, batch)
            shares = _reconciled(changes, rows, batch)
        splits = [
            _split(shares, rows, codes[members], settings.drivers.max).with_columns(
                by=pl.lit(name),
                column=place,
                member=pl.lit(values.fill_null(NONE)).gather("code").fill_null(OTHER),
                is_summed=pl.lit(values)
                .gather(pl.lit(pl.Series(codes[batch["series"]])).gather("row"))
                .eq_missing(ALL),
            )
            for place, (name, (codes, values)) in enumerate(columns.items())
        ]
        frame = _with_bounds(_telling(pl.concat(splits)), batch, level)
        frame = frame.with_columns(pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)))
        yield published("drivers", frame, fields, ids.take(frame["series"].to_arrow()), pa.table({}))


def _alert_rows(alerts: pa.Table, ids: pa.Table, panel: Grouped) -> pl.DataFrame:
    """Each with the stretch from the last step that was surely before it, to its series' last."""
    series = series_of(alerts, ids)
    earliest = pl.min_horizontal("time_lower", "time")
    return declared("alerts", alerts, ids.num_columns).select(
        "alert_id",
        "kind",
        "direction",
        "time",
        series=series,
        figure="impact",
        lower="impact_lower",
        upper="impact_upper",
        percent="impact_pct",
        is_outlier=pl.col("kind") == "outlier",
        earliest=earliest,
        latest=pl.max_horizontal("time_upper", "time"),
        start=earliest - pl.lit(pl.Series(panel.facts["step"][series])) / 2,
        end=panel.facts["last"][series],
    )


def _figures(alerts: pl.DataFrame, parts: Parts, panel: Grouped) -> pl.DataFrame:
    """The totals' alerts and growth windows."""
    is_total = panel.hierarchy.is_total
    windows = [growth_rows(parts, panel, number) for number, chunk in panel.chunks.items() if is_total[chunk].any()]
    every = [pl.DataFrame(schema={"window": pl.String}), alerts, *windows]
    figures = pl.concat(every, how="diagonal").drop_nulls("figure")
    return figures.filter(is_total[figures["series"].to_numpy()]).sort("series", maintain_order=True)


def _as_rates(changes: Changes, rows: Ints, figures: pl.DataFrame) -> Changes:
    """With an exposure, growth is that of a rate. A member's part of the total's rate is its share of the value."""
    before, after = changes.before, changes.before + changes.change
    start = figures.select(pl.when(pl.col("window").is_not_null()).then(100 * pl.col("figure") / pl.col("percent")))
    starts = start.to_series().to_numpy()
    factors = starts / np.bincount(rows, before), (starts + figures["figure"].to_numpy()) / np.bincount(rows, after)
    early, late = np.where(np.isfinite(factors).all(axis=0), factors, 1.0)[:, rows]
    return Changes(before * early, after * late - before * early, changes.variance * late**2)


def _reconciled(changes: Changes, rows: Ints, figures: pl.DataFrame) -> dict[str, Floats]:
    """With `gain`, each member's part of the difference. Members that are all certain share it equally."""
    weights = np.where(np.bincount(rows, changes.variance)[rows] > 0, changes.variance, 1.0)
    gain = weights / np.bincount(rows, weights)[rows]
    difference = figures["figure"].to_numpy() - np.bincount(rows, changes.change)
    return changes._asdict() | {"gain": gain, "contribution": changes.change + gain * difference[rows]}


def _split(shares: dict[str, Floats], rows: Ints, codes: Ints, most: int) -> pl.DataFrame:
    """The sums by `row` and `code`, largest first. Those past the `most` are one, with a null code."""
    count = int(codes.max()) + 1
    keys, groups = np.unique(rows * count + codes, return_inverse=True)
    sums = {name: np.bincount(groups, column) for name, column in shares.items()}
    order = np.lexsort((-np.abs(sums["contribution"]), keys // count))
    row, code = np.divmod(keys[order], count)
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    heads = np.flatnonzero(rank <= most)
    frame = pl.DataFrame({name: np.add.reduceat(column[order], heads) for name, column in sums.items()})
    return frame.with_columns(row=row[heads], code=pl.Series(code[heads]).set(pl.Series(rank[heads] == most), None))


def _telling(splits: pl.DataFrame) -> pl.DataFrame:
    """The splits with several members. A total that has none keeps those by the ids that it sums over."""
    is_split = pl.len().over("row", "column") > 1
    splits = splits.with_columns(is_split=is_split)
    kept = splits.filter(pl.col("is_split") | (pl.col("is_summed") & ~pl.col("is_split").any().over("row")))
    return kept.sort("row", "column", maintain_order=True)


def _with_bounds(splits: pl.DataFrame, figures: pl.DataFrame, level: float) -> pl.DataFrame:
    """A member's variance given the total, its part of the total's own, and the square of how far it was moved."""
    z, gain, contribution = NormalDist().inv_cdf((1 + level) / 2), pl.col("gain"), pl.col("contribution")
    own = z**2 * (1 - gain).clip(0) * (pl.col("variance") + (contribution - pl.col("change")) ** 2)

    def margin(bound: str) -> pl.Expr:
        return (own + (gain * (pl.col(bound) - pl.col("figure")).fill_null(0)) ** 2).sqrt()

    facts = figures.select("series", "alert_id", "window", "figure", "lower", "upper")[splits["row"]]
    return splits.hstack(facts).with_columns(
        contribution_lower=contribution - margin("lower"),
        contribution_upper=contribution + margin("upper"),
        share=pl.when(pl.col("figure") != 0).then(contribution / pl.col("figure")),
        change_pct=pl.when(pl.col("before") > 0).then(100 * pl.col("change") / pl.col("before")),
    )
