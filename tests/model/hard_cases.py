"""What is right for each hard case, as a function of a fit and of the future that was held out."""

from typing import NamedTuple

import numpy as np
import polars as pl

import knotwise

SETTINGS = {
    "spring_festival": {"model": {"holidays": "CN"}},
    "bounded_rate": {"model": {"bounds": [0, 100]}},
    "cumulative": {"input": {"cumulative": True}},
    "late_reports": {"input": {"unfinished": 4}},
}


class Outcome(NamedTuple):
    series: dict
    past: pl.DataFrame
    ahead: pl.DataFrame
    """The forecasts, beside `value`, `expected` and `due`, the true time."""
    knots: pl.DataFrame
    alerts: pl.DataFrame
    jumps: int

    def error(self, rows=True, column="forecast"):
        """The mean absolute one, as a share of the mean expected."""
        rows = self.ahead.filter(rows)
        return (rows[column] - rows["expected"]).abs().mean() / rows["expected"].mean()

    def worst(self, rows=True):
        rows = self.ahead.filter(rows)
        return (rows["forecast"] / rows["expected"] - 1).abs().max()

    def width(self):
        return ((self.ahead["upper"] - self.ahead["lower"]) / self.ahead["expected"]).mean()

    @property
    def covered(self):
        return self.ahead["value"].is_between(self.ahead["lower"], self.ahead["upper"]).mean() >= 0.8

    @property
    def quiet(self):
        return self.alerts.is_empty()

    @property
    def straight(self):
        return self.series["n_knots"] == 0


WEEKEND, SUNDAY = pl.col("due").dt.weekday() > 5, pl.col("due").dt.weekday() == 7
RIGHT = {
    "seasonal_item": lambda o: o.quiet and abs(o.ahead["mean"].sum() / o.ahead["expected"].sum() - 1) < 0.25,
    "stock_outs": lambda o: (
        o.straight
        and not o.jumps
        and o.quiet
        and max(o.error(pl.col("horizon") > 14, c) for c in ("forecast", "mean")) < 0.3
    ),
    "batch_dump": lambda o: o.straight and o.quiet and o.error() < 0.08 and o.covered,
    "relaunch": lambda o: o.ahead["mean"].is_between(20, 150).all() and o.ahead["upper"].max() <= 400,
    "timetable": lambda o: o.quiet and o.error(column="mean") < 0.1,
    "early_row": lambda o: o.quiet and 0.25 < o.width() < 0.8,
    "covid_history": lambda o: o.quiet and o.error() < 0.06 and o.covered and o.width() < 0.5,
    "second_autumn": lambda o: o.quiet and o.error() < 0.1 and o.covered,
    "weekend_fades": lambda o: o.error(WEEKEND) < 0.12 and o.error(~WEEKEND) < 0.05,
    "spring_festival": lambda o: o.quiet and o.error() < 0.1 and o.covered,
    "fiscal_445": lambda o: (o.ahead["time"] - o.ahead["due"]).dt.total_days().abs().max() <= 14 and o.error() < 0.05,
    "closed_sundays": lambda o: (
        len(o.knots) == 1
        and abs(o.knots["position"][0] - 181) < 25
        and o.ahead.filter(SUNDAY)["upper"].max() < 0.05 * o.past["value"].max()
        and o.error(~SUNDAY) < 0.05
    ),
    "launch": lambda o: o.series["converged"] and len(o.knots) <= 1 and o.quiet and o.error() < 0.1,
    "discontinued": lambda o: (
        o.ahead["forecast"].max() < 1 and o.ahead["upper"].max() < 10 and o.alerts.filter(kind="bend").is_empty()
    ),
    "intermittent": lambda o: o.series["converged"] and o.straight and abs(o.ahead["mean"].mean() - 0.6) < 0.3,
    "variance_up": lambda o: o.straight and o.quiet and o.covered and o.error() < 0.06,
    "step_prices": lambda o: o.series["converged"] and o.straight and o.error() < 0.01,
    "bounded_rate": lambda o: o.ahead["upper"].max() <= 100 and o.error() < 0.02 and o.quiet,
    "cumulative": lambda o: o.straight and o.ahead["lower"].min() >= o.past["value"][-1],
    "late_reports": lambda o: o.quiet and o.error() < 0.1,
    "hourly_two_cycles": lambda o: o.error() < 0.1,
    "month_turn": lambda o: o.worst() < 0.2,
    "season_drifts": lambda o: o.straight and o.error() < 0.04,
}


def outcomes(name, rows):
    """`rows` has `series_id`, `time`, `value`, `expected` and `future`."""
    past, future = rows.filter(~pl.col("future")), rows.filter("future").rename({"time": "due"})
    settings = SETTINGS.get(name, {})
    skipped = settings.get("input", {}).get("unfinished", 0)
    future = future.with_columns(horizon=pl.int_range(pl.len()).over("series_id") + 1 + skipped)
    horizon = {"horizon": future["horizon"].max()}
    result = knotwise.fit(past.select("series_id", "time", "value"), forecast=horizon, run={"workers": 1}, **settings)
    found = []
    for row in result.series.iter_rows(named=True):
        own = pl.col("series_id") == row["series_id"]
        assert row["status"] == "ok", row["message"]
        ahead = result.forecasts.filter(own).join(future, ["series_id", "horizon"])
        jumps = len(result.shocks.filter(own, kind="jump"))
        found.append(Outcome(row, past.filter(own), ahead, result.knots.filter(own), result.alerts.filter(own), jumps))
    return result, found


def share_right(name, rows):
    return np.mean([bool(RIGHT[name](each)) for each in outcomes(name, rows)[1]])
