"""Find the times at which far more series turned one way than chance would have it.

This is the scan statistic for Poisson counts (Kulldorff, 1997) over windows of time. By chance, each series would
spread its own turns evenly over its own span. The likeliest window is taken out, and the scan repeated.

That needs a long past, or many series, to tell what chance is. So an incident that holds much of the panel counts too.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from knotwise.arrays import Floats
from knotwise.batch.alerts.turns import Turns, widest_window

SHARED = pl.Schema(
    {"kind": pl.String(), "direction": pl.String(), "n_series": pl.Int64(), "share": pl.Float64(), "group": pl.String()}
    | dict.fromkeys(("time", "time_lower", "time_upper", "start", "end"), pl.Float64())
)
"""An alert between `start` and `end` belongs to it."""

_UNEVENNESS = 2.5
"""Independent series' turns are not quite even: they shun the ends, for one. Chance is taken as this much higher."""
_SIGNIFICANCE = 0.01
FEWEST_SERIES = 3
_CONCENTRATED = 0.6


def shared_changes(several: list[Turns], level: float, incidents: Sequence[Turns] = ()) -> pl.DataFrame:
    """Each of `several` is scanned apart, and each of `incidents` is one change. Rows are numbered in time order."""
    rows = [row for turns in several for direction in ("down", "up") for row in _scan(turns, direction, level)]
    for turns in incidents:
        times, direction = turns.counts["time"], turns.counts["direction"][0]
        row = _describe(turns.counts, turns, level) | {"direction": direction, "start": times.min(), "end": times.max()}
        if not any(_is_the_same(row, found) for found in rows):
            rows.append(row)
    frame = pl.DataFrame(rows, SHARED).sort("time", "direction", "kind")
    return frame.with_columns(shared_change=pl.int_range(1, pl.len() + 1, dtype=pl.Int64))


def with_shared_change(alerts: pl.DataFrame, shared: pl.DataFrame) -> pl.DataFrame:
    """Give each alert the number of the nearest shared change that it belongs to."""
    number, distance = np.full(len(alerts), np.nan), np.full(len(alerts), np.inf)
    time, is_stop = alerts["time"].to_numpy(), (alerts["kind"] == "stopped").to_numpy()
    for row in shared.iter_rows(named=True):
        alike = (alerts["direction"] == row["direction"]).to_numpy() & (is_stop == (row["kind"] == "stopped"))
        alike &= (alerts["kind"] != "outlier").to_numpy()
        nearer = alike & (time >= row["start"]) & (time <= row["end"]) & (np.abs(time - row["time"]) < distance)
        number[nearer], distance[nearer] = row["shared_change"], np.abs(time - row["time"])[nearer]
    return alerts.with_columns(shared_change=pl.Series(number, nan_to_null=True).cast(pl.Int64))


def _is_the_same(incident: dict[str, Any], found: dict[str, Any]) -> bool:
    is_alike = found["direction"] == incident["direction"] and found["kind"] != "stopped"
    return bool(is_alike and found["time_lower"] <= incident["end"] and incident["start"] <= found["time_upper"])


def _scan(turns: Turns, direction: str, level: float) -> Iterator[dict[str, Any]]:
    counts = turns.counts.filter(direction=direction)
    by_time = counts.filter(attribute=-1).group_by("time").agg(pl.col("n").sum()).sort("time")
    if by_time["n"].sum() < FEWEST_SERIES:
        return
    step, widest = turns.steps.sort("n").select("step", widest_window(pl.col("lookback"))).row(-1)
    time, n = by_time["time"].to_numpy(), by_time["n"].to_numpy().copy()
    widths = np.unique(np.rint(np.geomspace(1, widest, 9)))[:, None]
    stops = np.searchsorted(time, time + (widths - 0.5) * step)
    rate = _among_observed(turns.observed, direction, time)
    chance = _UNEVENNESS * widths * step * np.maximum(rate, rate[stops - 1])
    span = (turns.observed["time"].to_numpy().max() - turns.observed["time"].to_numpy().min()) / step + 1
    threshold = math.log(2 * float((span / widths).clip(min=1).sum()) / _SIGNIFICANCE)
    while True:
        before = np.append(0, n.cumsum())
        inside = before[stops] - before[:-1]
        evidence = np.where((inside >= FEWEST_SERIES) & (n > 0), _poisson_evidence(inside, chance), 0)
        width, first = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[width, first] < threshold:
            return
        earliest, latest = time[first], time[stops[width, first] - 1]
        # The likeliest window is only the peak. Those beside it count too, as far as no series can be counted twice.
        flank = min(widest / 4 * step, (widest * step - (latest - earliest)) / 2) + step / 10
        start, end = earliest - flank, latest + flank
        members = counts.filter(pl.col("time").is_in(time[(time >= start) & (time <= end) & (n > 0)].tolist()))
        yield _describe(members, turns, level) | {"direction": direction, "start": start, "end": end}
        # And those that turned a little before or after the rest are no second story.
        margin = max(latest - earliest, flank)
        n[(time >= earliest - margin) & (time <= latest + margin)] = 0


def _among_observed(observed: pl.DataFrame, column: str, time: Floats) -> Floats:
    """The sum of a column over the series that are observed at each time."""
    totals = []
    for is_start, side in ((True, "right"), (False, "left")):
        ends = observed.filter(is_start=is_start)
        passed = np.searchsorted(ends["time"].to_numpy(), time, side=side)  # type: ignore[call-overload]
        totals.append(np.append(0, ends[column].to_numpy().cumsum())[passed])
    return np.asarray(totals[0] - totals[1], float)


def _poisson_evidence(count: Floats, expected: Floats) -> Floats:
    """The log likelihood ratio for a rate above the expected one."""
    expected = np.maximum(expected, 1e-300)
    count = np.maximum(count, expected)
    return np.asarray(count * np.log(count / expected) - (count - expected))


def _describe(members: pl.DataFrame, turns: Turns, level: float) -> dict[str, Any]:
    whole = members.filter(attribute=-1)
    total = int(whole["n"].sum())
    shares = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    time = whole["time"].to_numpy()[np.searchsorted(whole["n"].to_numpy().cumsum(), shares * total)]
    observed = _among_observed(turns.observed, "n", time[:1])[0]
    return dict(zip(("time", "time_lower", "time_upper"), time.tolist(), strict=True)) | {
        "kind": whole.group_by("kind").agg(pl.col("n").sum()).sort("n", "kind")["kind"][-1],
        "n_series": total,
        "share": total / max(observed, total),
        "group": _group(members, turns.groups, total),
    }


def _group(members: pl.DataFrame, groups: pl.DataFrame, total: int) -> str | None:
    """The attribute value that has most of these series, and surely more than its share of the panel would give it."""
    everyone = groups.filter(attribute=-1)["n"].sum()
    inside, usual = pl.col("n") / total, pl.col("n_right") / everyone
    evidence = total * (
        inside * (inside / usual).log() + ((1 - inside) * ((1 - inside) / (1 - usual)).log()).fill_nan(0)
    )
    found = (
        members.group_by("attribute", "group")
        .agg(pl.col("n").sum())
        .join(groups, on=["attribute", "group"])
        .filter(inside >= _CONCENTRATED, inside > usual, evidence >= -math.log(5 * _SIGNIFICANCE))
        .sort(evidence, -pl.col("attribute"))
    )
    return str(found["group"][-1]) if len(found) else None
