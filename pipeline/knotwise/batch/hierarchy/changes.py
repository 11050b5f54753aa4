"""Each member's own change over the stretch that a total's alert or growth window covers.

It is the member's own row of `alerts` or `growth`, where it has one for that stretch. Otherwise it is read off the
member's `fitted.trend`, which is free of the season.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.arrays import Floats, Ints
from knotwise.batch.alerts.columns import as_declared
from knotwise.batch.finishing.parts import Parts
from knotwise.batch.hierarchy.members import Grouped
from knotwise.inputs.grouping import series_of
from knotwise.inputs.runs import Array, Runs

_SAME_ALERT_STEPS = 2.5
"""How far apart the intervals of a member's and a total's alert may lie."""


class Changes(NamedTuple):
    """For pairs of a total's figure and a member, in the value's units."""

    before: Floats
    """The level at the start of a window; for an alert, the level that was expected for now."""
    change: Floats
    variance: Floats


class _Levels(NamedTuple):
    level: Floats
    variance: Floats
    slope: Floats
    residual: Floats


def growth_rows(parts: Parts, panel: Grouped, number: int) -> pl.DataFrame:
    """A part's rows of `growth`, with `series`, and with the change as `figure`, as alerts' impacts are named too."""
    given = ("window", "start_time", "end_time", "change", "change_lower", "change_upper", "change_pct")
    ids, chunk = parts.layout.ids.names, panel.chunks[number]
    table = parts.read("growth", number, [*ids, *map(parts.name_of, given)])
    rows = as_declared(table.drop_columns(ids), ("window", "start", "end", "figure", "lower", "upper", "percent"))
    return rows.with_columns(series=chunk.start + series_of(table, panel.labels.select(ids)[chunk]))


def member_changes(
    figures: pl.DataFrame, pairs: tuple[Ints, Ints], alerts: pl.DataFrame, parts: Parts, panel: Grouped, level: float
) -> Changes:
    """`pairs` are rows of `figures` and members. Only one part of the members' tables is held at a time."""
    (rows, members), width = pairs, 2 * NormalDist().inv_cdf((1 + level) / 2)
    found, order = np.zeros((3, len(rows))), np.argsort(members, kind="stable")
    in_order = members[order]
    for number, chunk in panel.chunks.items():
        places = order[slice(*np.searchsorted(in_order, (chunk.start, chunk.stop)))]
        if not len(places):
            continue
        asked = figures.select("window", "start", "end", "earliest", "latest", "direction", "is_outlier")[rows[places]]
        asked = asked.with_columns(series=members[places], place=places, step=panel.facts["step"][members[places]])
        fitted = parts.columns("fitted", number, "time", "trend", "trend_lower", "trend_upper", "slope", "residual")
        found[:, places] = _from_trends(asked, fitted, panel, chunk, width)
        own = pl.concat([_own_windows(asked, growth_rows(parts, panel, number)), _own_alerts(asked, alerts)])
        own = own.drop_nulls("figure")
        place, (change, percent, spread) = own["place"].to_numpy(), own.drop("place").to_numpy().T
        before = 100 * change / percent
        found[:, place] = np.where(np.isfinite(before), before, found[0, place]), change, (spread / width) ** 2
    return Changes(*np.nan_to_num(found, posinf=0, neginf=0))


def _own_windows(asked: pl.DataFrame, growth: pl.DataFrame) -> pl.DataFrame:
    return _measures(asked.join(growth, on=["series", "window", "start", "end"]))


def _own_alerts(asked: pl.DataFrame, alerts: pl.DataFrame) -> pl.DataFrame:
    """Of two, the earlier, whose impact includes the later. A stop counts only once the total has felt it."""
    apart = pl.max_horizontal(pl.col("earliest") - pl.col("latest_own"), pl.col("earliest_own") - pl.col("latest"))
    near = asked.join(
        alerts.filter(pl.col("kind") != "stopped"), on=["series", "direction", "is_outlier"], suffix="_own"
    )
    near = near.filter(apart <= _SAME_ALERT_STEPS * pl.col("step")).sort("time", maintain_order=True)
    return _measures(near.unique("place", keep="first"))


def _measures(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select("place", "figure", "percent", spread=pl.col("upper") - pl.col("lower"))


def _from_trends(asked: pl.DataFrame, fitted: pl.DataFrame, panel: Grouped, chunk: slice, width: float) -> Changes:
    members, start, end = (asked[name].to_numpy() for name in ("series", "start", "end"))
    facts = {name: column[members] for name, column in panel.facts.items()}
    runs = Runs(panel.facts["n_fitted"][chunk])
    # Complex numbers sort by their real part first, which makes one sorted key of series and time.
    keys = runs.series + 1j * fitted["time"].to_numpy()
    spread = (pl.col("trend_upper") - pl.col("trend_lower")) / width
    trends = np.vstack([fitted.select("trend", spread**2, "slope", "residual").fill_null(0).to_numpy(), np.zeros(4)])

    def levels_at(times: Floats) -> _Levels:
        rows = np.searchsorted(keys, members - chunk.start + 1j * times, side="right") - 1
        return _observed(trends[rows], times, facts)

    then, now = levels_at(start), levels_at(end)
    steps = np.nan_to_num((end - start) / facts["step"]) * asked["window"].is_null().to_numpy()
    compounded = then.level * np.exp((then.slope / then.level * steps).clip(max=1))
    expected = np.where(facts["is_log"] & (then.level > 0), compounded, then.level + then.slope * steps)
    expected = np.where((then.level >= 0) & (now.level >= 0), expected.clip(min=0), expected)
    spike = now.residual * asked["is_outlier"].fill_null(False).to_numpy()
    return Changes(expected, now.level + spike - expected, then.variance + now.variance)


def _observed(rows: Floats, times: Floats, facts: dict[str, Array]) -> _Levels:
    """As in its totals, a member is zero before it starts and once it has closed. One without a fit has its usual
    value, give or take as much again."""
    is_there = (times >= facts["first"]) & ~(facts["has_ended"] & (times >= facts["closes"]))
    unfitted = facts["usual"], facts["usual"] ** 2, *np.zeros((2, len(times)))
    return _Levels(*np.where(is_there, np.where(facts["usable"], rows.T, unfitted), 0.0))
