"""One answer for each series: planted drops, tables that agree, modest steps, the level's band, and quiet nights."""

import argparse
from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness
from benchmarks.accuracy import holds, share
from benchmarks.real_panels import PANELS, add_half, read
from knotwise.arrays import Floats

Row = list[object]
ID, SIMULATED, POINTS = "series_id", 400, 12
LAST_NIGHTS = {
    "daily_chicago_l": date(2015, 10, 18),
    "daily_auckland_footfall": date(2025, 9, 7),
    "downloads_cran": date(2019, 11, 3),
    "flights_new_york": date(2013, 10, 20),
    "retail_australia": date(2017, 10, 1),
    "us_employment": date(2018, 6, 1),
    "counts_hospital": date(2005, 12, 1),
}


def disagreements(result: knotwise.Result) -> dict[str, pl.Series]:
    """Whether each series, alert or lasting turn contradicts another table."""
    series, phases = result.series.filter(status="ok"), result.phases
    way = pl.col("phase_direction").replace_strict({"rising": 1, "falling": -1, "flat": 0})
    alerts = result.alerts.filter(pl.col("kind").is_in(["bend", "jump"]))
    alerts = alerts.join(phases, left_on=[ID, "time"], right_on=[ID, "start_time"], how="left")
    jumps = result.shocks.filter(kind="jump").select(ID, time_lower="time", time_upper="time")
    changes = pl.concat([result.knots.select(jumps.columns), jumps])
    zeros = pl.col("start_level") == 0
    lasting = phases.filter(pl.col("p_lasting") > 0.9, ~zeros, ~zeros.shift().over(ID)).join(changes, ID, "left")
    within = pl.col("start_time").is_between("time_lower", "time_upper").any()
    return {
        "`slope` opposite to `phase_direction`": series.select(way * pl.col("slope") < 0).to_series(),
        "Alerts that begin no phase": alerts["phase"].is_null(),
        "Lasting turns outside every knot and jump": ~lasting.group_by(ID, "phase").agg(within=within)["within"],
    }


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.count = options, max(round(SIMULATED * options.scale), 1)
        self.rng = np.random.default_rng(options.seed)

    def sample(self, name: str) -> pl.DataFrame:
        """Series that are open through their last hundred steps."""
        rows = read(self.options.data, name, self.options.half)
        times = rows["time"].unique().sort()
        last = times.search_sorted(LAST_NIGHTS[name])
        late = times[max(last - 100, 0) : last + PANELS[name].horizon + 1]
        rows = rows.filter(pl.col("time") <= late[-1])
        rows = rows.filter((pl.col("time").ge(late[0]) & pl.col("value").gt(0)).sum().over(ID) == len(late))
        names = rows[ID].unique().sort()
        return rows.filter(pl.col(ID).is_in(names.gather_every(-(-len(names) // self.options.series)).implode()))

    def fit(self, name: str, rows: pl.DataFrame, until: date) -> knotwise.Result:
        past = rows.filter(pl.col("time") <= until).select(ID, "time", "value")
        return knotwise.fit(past, run={"workers": 1}, **PANELS[name].settings())

    def simulate(self, values: Floats) -> knotwise.Result:
        count, length = values.shape
        columns = {ID: np.repeat(np.arange(count), length), "time": np.tile(np.arange(length), count)}
        return knotwise.fit(pl.DataFrame(columns | {"value": values.ravel()}), run={"workers": 1})

    def drops(self) -> Iterator[Row]:
        every = []
        for name in self.options.panels:
            rows, last = self.sample(name), LAST_NIGHTS[name]
            names, past = rows[ID].unique().sort(), rows["time"].filter(rows["time"] <= last).unique().sort()
            ages = self.rng.integers(12, 29, len(names)) if PANELS[name].step == "D" else np.full(len(names), 4)
            starts = pl.DataFrame({ID: names, "start": past.gather(-ages), "earliest": past.gather(-ages - 3)})
            rows, usual = rows.join(starts, ID), _errors(self.fit(name, rows, last), rows)
            is_whole, cells = (rows["value"] % 1 == 0).all(), []
            for factor in (0.6, 0.2):
                value = pl.col("value") * pl.when(pl.col("time") >= pl.col("start")).then(factor).otherwise(1)
                dropped = rows.with_columns(value=value.round() if is_whole else value)
                result = self.fit(name, dropped, last)
                alerts = result.alerts.join(starts, ID).filter(pl.col("time") >= pl.col("earliest"), direction="down")
                sizes = starts.join(alerts.sort("time").unique(ID, keep="first"), ID, "left")["impact_pct"]
                every.append(((sizes - 100 * (factor - 1)).abs() <= POINTS).fill_null(False))
                cells += [f"{every[-1].mean():.2f}", f"{_errors(result, dropped) / factor / usual:.2f}"]
            yield [name, len(names), *cells]
        yield ["All", "", share(pl.concat(every)), "", "", ""]

    def agreement(self) -> Iterator[Row]:
        found = [disagreements(self.fit(name, self.sample(name), LAST_NIGHTS[name])) for name in self.options.panels]
        for measure in found[0]:
            flags = pl.concat(each[measure] for each in found)
            yield [measure, f"{flags.sum()} of {len(flags)}"]

    def simulated(self) -> Iterator[Row]:
        for size, required in ((2.0, "0.85"), (1.5, "0.45"), (0.0, "at most 0.03")):
            places = self.rng.integers(25, 76, self.count)
            steps = self.rng.choice([-size, size], (self.count, 1)) * (np.arange(100) >= places[:, None])
            phases = self.simulate(50 + steps + self.rng.normal(size=steps.shape)).phases
            near = (pl.col("start_time") - pl.lit(pl.Series(places)).gather(ID)).abs() <= (10 if size else 100)
            found = phases.with_columns(found=near & (pl.col("begins_with") == "jump")).group_by(ID)
            yield [f"A step of {size}σ is a jump in `phases`", required, share(found.agg(pl.any("found"))["found"])]
        for noise in (0.3, 0.5, 2.0):
            levels = 200 + self.rng.normal(size=(self.count // 2, 120)).cumsum(axis=1)
            fitted = self.simulate(levels + noise * self.rng.normal(size=levels.shape)).fitted.sort(ID, "time")
            covered = holds(fitted, "trend_", levels.ravel()).reshape(levels.shape).mean(axis=1)
            yield [f"The band covers a walk under noise of {noise} steps", "0.90 to 0.98", f"{covered.mean():.3f}"]

    def nights(self) -> Iterator[Row]:
        """A series is quiet if it has no alert from those nights. Its earlier phases began before the lookback."""
        every = []
        for name in [each for each in self.options.panels if PANELS[each].step == "D"]:
            rows = self.sample(name)
            times = rows["time"].filter(rows["time"] <= LAST_NIGHTS[name]).unique().sort()
            results = [self.fit(name, rows, night) for night in times.tail(10)]
            alerted = pl.concat(each.alerts.filter(pl.col("time") > times[-25])[ID] for each in results)
            earlier = (pl.col("start_time") < times[-110]).sum()
            counts = pl.concat(each.phases.group_by(ID).agg(count=earlier) for each in results)
            quiet = counts.filter(~pl.col(ID).is_in(alerted.implode()))
            every.append(quiet.group_by(ID).agg(pl.col("count").n_unique() > 1)["count"])
            yield [name, f"{every[-1].sum()} of {len(every[-1])}"]
        yield ["All", share(pl.concat(every))]


def _errors(result: knotwise.Result, rows: pl.DataFrame) -> float:
    """The mean over the series of the absolute error, as a share of each one's mean value in its first half."""
    scales = rows.group_by(ID).agg(scale=pl.col("value").head(pl.len() // 2).mean())
    joined = result.forecasts.join(rows, [ID, "time"]).join(scales, ID)
    return joined.select(((pl.col("forecast") - pl.col("value")).abs() / pl.col("scale")).mean()).item()


_DROP = [f"within {POINTS} points", "forecast error over the usual"]
TABLES: dict[str, tuple[str, list[str], Callable[[Bench], Iterator[Row]]]] = {
    "drops": (
        "Planted drops",
        ["Panel", "Series", *(f"× {factor}: {each}" for factor in (0.6, 0.2) for each in _DROP)],
        Bench.drops,
    ),
    "agreement": ("Contradictions between tables", ["Measure", "Found"], Bench.agreement),
    "simulated": ("Steps and bands", ["Measure", "Required", "Share"], Bench.simulated),
    "nights": ("Earlier phases that change in number over ten quiet nights", ["Panel", "Series"], Bench.nights),
}


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=list(TABLES), default=list(TABLES), help="the parts to measure")
    flags.add_argument("--panels", nargs="+", choices=list(LAST_NIGHTS), default=list(LAST_NIGHTS))
    flags.add_argument("--scale", type=float, default=1.0, help=f"multiplies the {SIMULATED} simulated series of a row")
    flags.add_argument("--series", type=int, default=24, help="the most series to take from a real panel")
    flags.add_argument("--seed", type=int, default=0)
    add_half(flags)
    bench = Bench(options := flags.parse_args())
    for part in options.only:
        title, header, rows = TABLES[part]
        harness.print_table(title, header, rows(bench))


if __name__ == "__main__":
    main()
