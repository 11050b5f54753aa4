"""Falls that are planted in groups of real series: the incidents that they give, and their totals' first drivers."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

import knotwise
from benchmarks.grouped import ALL, Grouped, remembering_fits

FALL = 0.4
TABLES = ["alerts", "incidents", "drivers"]
PLANS = {
    "retail_australia": ([date(2016, 9, 1), date(2018, 5, 1)], (4, 9), 2),
    "daily_chicago_l": ([date(2015, 5, 15), date(2015, 10, 30)], (12, 40), 5),
}
"""The last nights; the least and most steps that a fall has lasted; and the steps within which an alert is of it."""


class Fall(NamedTuple):
    by: str
    group: str
    members: pl.DataFrame
    age: int


def planted_falls(panel: Grouped, trials: int, seed: int) -> Iterator[tuple[str, ...]]:
    nights, (youngest, oldest), slack = PLANS[panel.name]
    random, one, two, same_day = np.random.default_rng(seed), [], [], []
    with remembering_fits():
        for trial in range(trials):
            rows = panel.rows.filter(pl.col("time") <= nights[trial % len(nights)])
            middle = (youngest + oldest) // 2
            first = _draw(panel, int(random.integers(youngest, middle + 1)), random)
            one.append(_one_fall(panel, rows, first, slack))
            age = int(random.integers(min(first.age + slack + 1, oldest), oldest + 1))
            second = _draw(panel, age, random, apart_from=first)
            for outcomes, falls in ((two, [first, second]), (same_day, [first, second._replace(age=first.age)])):
                result = panel.fit(_planted(rows, falls), TABLES)
                found = [_incidents_of(fall, result, rows, panel, slack, with_totals=False) for fall in falls]
                outcomes.append(len(found[0]) == len(found[1]) == 1 and found[0] != found[1])
    shares = [*np.nanmean(np.array(one, float), axis=0), np.mean(two), np.mean(same_day)]
    yield panel.name, str(trials), *(f"{share:.2f}" for share in shares)


def _draw(panel: Grouped, age: int, random: np.random.Generator, apart_from: Fall | None = None) -> Fall:
    """In 3 to 30 members of one group."""
    by, series = panel.ids[0], panel.rows.select(panel.ids).unique(maintain_order=True)
    groups = [name for name in series[by].unique().sort() if apart_from is None or name != apart_from.group]
    members = series.filter(pl.col(by) == (group := str(random.choice(groups))))
    count = random.integers(3, min(len(members), 30) + 1)
    return Fall(by, group, members[random.choice(len(members), count, replace=False)], age)


def _planted(rows: pl.DataFrame, falls: list[Fall]) -> pl.DataFrame:
    times = rows["time"].unique().sort()
    for fall in falls:
        is_struck = pl.struct(fall.members.columns).is_in(fall.members.to_struct().implode())
        rows = rows.with_columns(pl.col("value") * (1 - FALL * (is_struck & (pl.col("time") >= times[-fall.age]))))
    return rows


def _incidents_of(
    fall: Fall, result: knotwise.Result, rows: pl.DataFrame, panel: Grouped, slack: int, with_totals: bool
) -> set[str]:
    """Of the falls near its time that its members have, and perhaps their totals."""
    return set(_alerts_of(fall, result, rows, panel, slack, with_totals)["incident_id"])


def _alerts_of(
    fall: Fall, result: knotwise.Result, rows: pl.DataFrame, panel: Grouped, slack: int, with_totals: bool
) -> pl.DataFrame:
    times, struck = rows["time"].unique().sort(), [fall.members]
    struck += [
        fall.members.with_columns(pl.lit(ALL).alias(name) for name in panel.ids if name not in kept)
        for kept in panel.totals
    ] * with_totals
    near = pl.col("time").is_between(times[-fall.age - slack], times[min(slack - fall.age, -1)])
    return result.alerts.filter(near, direction="down").join(pl.concat(struck), on=panel.ids, how="semi")


def _one_fall(panel: Grouped, rows: pl.DataFrame, fall: Fall, slack: int) -> tuple[float, float, float]:
    """Whether it is one incident; whose impact is right; and whether its group is the first driver of the grand total.

    The last is NaN where the grand total has no alert of it.
    """
    levels = panel.fit(rows, TABLES).series.join(fall.members, on=panel.ids)["level"]
    result = panel.fit(_planted(rows, [fall]), TABLES)
    alerts = _alerts_of(fall, result, rows, panel, slack, with_totals=True)
    incidents = result.incidents.join(alerts, on="incident_id", how="semi")
    is_right = len(incidents) > 0 and abs(incidents["impact"][0] / (-FALL * levels.sum()) - 1) <= 0.15
    whole = alerts.filter(pl.col(name) == ALL for name in panel.ids)
    drivers = result.drivers.join(whole, on="alert_id", how="semi", maintain_order="left").filter(by=fall.by)
    return len(incidents) == 1, is_right, drivers["member"][0] == fall.group if len(drivers) else np.nan
