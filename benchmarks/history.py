"""Does it say what happened? How closely the trend follows real panels, and how right and stable the phases are."""

import argparse
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness
from benchmarks.accuracy import holds, share
from knotwise.arrays import Floats
from knotwise.simulation import scenario

Row = list[object]
ID, TIME, VALUE = "series_id", pl.col("time"), pl.col("value")
SIMULATED, MOVES = 500, 10
SLOW_WINDOWS = {
    "us_employment": 13,
    "global_temp_monthly": 13,
    "counts_hospital": 13,
    "daily_chicago_l": 91,
    "daily_auckland_footfall": 91,
    "covid_daily_new": 91,
}
SMOOTH_PANELS = ("us_state_population", "world_population")
EASTERN_BLOC = "^(ALBANIA|BULGARIA|CUBA|DEMOCRATIC PEOPLE|HUNGARY|MONGOLIA|POLAND|ROMANIA)"


def mean_between(first: Any, last: Any) -> pl.Expr:
    return VALUE.filter(TIME.is_between(first, last)).mean()


def in_year(year: int) -> pl.Expr:
    return mean_between(date(year, 1, 1), date(year, 12, 31))


def around(day: date) -> tuple[date, date]:
    return day - timedelta(7), day + timedelta(7)


class Turn(NamedTuple):
    panel: str
    hit: pl.Expr
    """Whether it plainly hit a series, from the values alone."""
    spans: list[tuple[Any, Any]]
    """A phase must start in each."""


_CLOSURE = mean_between(date(2013, 5, 19), date(2013, 10, 19)) / mean_between(date(2012, 5, 19), date(2012, 10, 19))
KNOWN_TURNS = {
    "The recession of 2008": Turn(
        "us_employment",
        (in_year(2010) < 0.92 * in_year(2007)) & (in_year(2010) / in_year(2007) < in_year(2007) / in_year(2004) - 0.05),
        [(date(2007, 1, 1), date(2010, 12, 31))],
    ),
    "Auckland's lockdown": Turn(
        "daily_auckland_footfall",
        mean_between(date(2021, 8, 18), date(2021, 9, 14)) < 0.5 * mean_between(date(2021, 7, 21), date(2021, 8, 17)),
        [around(date(2021, 8, 18))],
    ),
    "The Red Line's closure, both ends": Turn(
        "daily_chicago_l", ~_CLOSURE.is_between(0.5, 1.5), [around(date(2013, 5, 19)), around(date(2013, 10, 20))]
    ),
    "The Soviet collapse": Turn(
        "co2_by_nation_fuel",
        pl.col(ID).first().str.contains(EASTERN_BLOC)
        & (mean_between(1992, 1994) < 0.75 * mean_between(1987, 1989))
        & (mean_between(1987, 1989) > 100),
        [(1987, 1994)],
    ),
}


def left_out(fitted: pl.DataFrame, window: int) -> pl.Series:
    """The share of the slow movement that the trend misses, for each series that moves."""
    adjusted = VALUE - pl.col("seasonal") - pl.col("effects").fill_null(0)
    movement = adjusted.rolling_mean(window, center=True).var()
    shares = fitted.group_by(ID).agg(
        missed=pl.col("residual").rolling_mean(window, center=True).pow(2).mean() / movement,
        moves=movement > MOVES * adjusted.diff().var() / 2 / window,
    )
    return shares.filter("moves")["missed"]


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.count = options, max(round(SIMULATED * options.scale), 1)

    def fit(self, panel: pl.DataFrame, seed: int = 0) -> knotwise.Result:
        chosen = {"sampling": {"seed": self.options.seed + seed}, "run": {"workers": self.options.cores}}
        return knotwise.fit(panel.select(ID, "time", "value"), **chosen)  # type: ignore[arg-type]

    def simulate(self, values: Floats) -> knotwise.Result:
        count, length = values.shape
        months = np.tile((np.datetime64("1980-01") + np.arange(length)).astype("datetime64[D]"), count)
        return self.fit(
            pl.DataFrame({ID: np.repeat(np.arange(count), length), "time": months, "value": values.ravel()})
        )

    def read(self, name: str) -> pl.DataFrame:
        business = self.options.data / "business" / f"{name}.parquet" if self.options.data else None
        return pl.read_parquet(
            business if business and business.is_file() else harness.real_panel(self.options.data, name)
        )

    def sample(self, panel: pl.DataFrame) -> pl.DataFrame:
        ids = panel[ID].unique().sort()
        return panel.filter(pl.col(ID).is_in(ids.gather_every(-(-len(ids) // self.options.series)).implode()))

    def trend(self) -> Iterator[Row]:
        for name, window in SLOW_WINDOWS.items():
            result = self.fit(self.sample(self.read(name)))
            missed, ends = left_out(result.fitted, window), result.fitted.group_by(ID).last()
            bands = ((ends["trend_upper"] - ends["trend_lower"]) / ends["trend"].abs()).fill_nan(None)
            counts = result.phases.group_by(ID).len()["len"]
            figures = (missed.median(), missed.quantile(0.9), bands.median(), counts.mean())
            yield [name, ends.height, len(missed), *("" if each is None else f"{each:.3f}" for each in figures)]

    def scenarios(self) -> Iterator[Row]:
        for name, count, required in (("line", 1, 0.95), ("line_ar", 1, 0.85), ("one", 2, 0.85)):
            phases = self.simulate(scenario(name, self.count, seed=self.options.seed)[0]).phases
            yield [
                f"`{name}` with {count} phase(s)",
                f"at least {required}",
                share(phases.group_by(ID).len()["len"] == count),
            ]
        phases = self.simulate(scenario("walk", self.count, seed=self.options.seed)[0]).phases
        alarms = phases.group_by(ID).agg((pl.col("p_lasting") > 0.9).any())["p_lasting"]
        yield ["`walk` with a `p_lasting` above 0.9", "at most 0.04", share(alarms)]
        rng = np.random.default_rng(self.options.seed)
        for step in (0.3, 1.0):
            levels = 100 + step * rng.normal(size=(self.count, 120)).cumsum(axis=1)
            growth = self.simulate(levels + rng.normal(size=levels.shape)).growth.sort(ID)
            for window, start in (("1y", -13), ("all", 0)):
                covered = holds(growth.filter(window=window), "change_", levels[:, -1] - levels[:, start])
                yield [
                    f"`change` over `{window}` covered, steps of {step} under unit noise",
                    "0.90 to 0.98",
                    share(covered),
                ]

    def turns(self) -> Iterator[Row]:
        for name, turn in KNOWN_TURNS.items():
            panel = self.read(turn.panel)
            hit = panel.group_by(ID).agg(hit=turn.hit).filter("hit")
            phases = self.fit(self.sample(panel.join(hit, on=ID, how="semi"))).phases
            found = pl.all_horizontal(pl.col("start_time").is_between(*span).any() for span in turn.spans)
            series = phases.group_by(ID).agg(found=found)
            yield [name, series.height, share(series["found"])]

    def seeds(self) -> Iterator[Row]:
        for name in SMOOTH_PANELS:
            panel = self.sample(self.read(name))
            one, other = (self.fit(panel, seed).phases.sort(ID, "phase").partition_by(ID) for seed in range(2))
            apart = np.array([_years_apart(*pair) for pair in zip(one, other, strict=True)])
            yield [name, len(apart), share(apart == 0), share(apart <= 1), share(np.isfinite(apart))]


def _years_apart(one: pl.DataFrame, other: pl.DataFrame) -> float:
    """The furthest that a turn has moved; infinite if their numbers differ."""
    if one.height != other.height:
        return np.inf
    first, second = (
        own.dt.year() if own.dtype.is_temporal() else own for own in (one["start_time"], other["start_time"])
    )
    return float(np.abs(first.to_numpy() - second.to_numpy()).max())


TABLES: dict[str, tuple[str, list[str], Callable[[Bench], Iterator[Row]]]] = {
    "trend": (
        "The trend on real panels",
        ["Panel", "Series", "That move", "Left out, median", "90th percentile", "End band over level", "Phases"],
        Bench.trend,
    ),
    "scenarios": ("Phases and growth of simulated series", ["Measure", "Required", "Share"], Bench.scenarios),
    "turns": ("Known turns", ["Turn", "Series plainly hit", "With a phase that starts there"], Bench.turns),
    "seeds": (
        "The phases of two seeds",
        ["Panel", "Series", "The same", "Within a year", "As many"],
        Bench.seeds,
    ),
}


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=list(TABLES), default=list(TABLES), help="the parts to measure")
    flags.add_argument("--scale", type=float, default=1.0, help=f"multiplies the {SIMULATED} simulated series of a row")
    flags.add_argument("--series", type=int, default=300, help="the most series to take from a real panel")
    flags.add_argument("--seed", type=int, default=0, help="of the simulated series, and the first of the two compared")
    flags.add_argument("--cores", type=int, default=1, help="how many workers fit the series")
    options = flags.parse_args()
    bench = Bench(options)
    for part in options.only:
        title, header, rows = TABLES[part]
        harness.print_table(title, header, rows(bench))


if __name__ == "__main__":
    main()
