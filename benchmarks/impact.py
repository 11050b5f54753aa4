"""Measure `knotwise impact`: two published studies, placebos on real panels, and 100 treated series among 10,000."""

import argparse
import os
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness

STUDIES = {"prop99": ("California", 1989), "germany": ("West Germany", 1990)}


class Trial(NamedTuple):
    ids: list[str]
    since: date | int | None
    history: int
    """The fewest steps before a placebo starts."""
    steps: int
    year: int
    """In steps."""
    holidays: tuple[str, ...] = ()


PANELS = {
    "daily_chicago_l": Trial(["series_id"], None, 420, 28, 364, ("US",)),
    "daily_auckland_footfall": Trial(["series_id"], date(2022, 3, 1), 420, 28, 364, ("NZ-AUK",)),
    "downloads_cran": Trial(["package"], date(2017, 6, 1), 420, 28, 364),
    "retail_australia": Trial(["state", "industry"], date(2000, 1, 1), 48, 6, 12),
    "counts_hospital": Trial(["series_id"], None, 48, 6, 12),
    "tourism_quarterly": Trial(["region", "purpose"], None, 24, 4, 4),
    "world_gdp": Trial(["series_id"], 1975, 20, 8, 1),
}


def _read(data: Path | None, name: str) -> pl.DataFrame:
    grouped = data and data / "grouped" / f"{name}.parquet"
    return pl.read_parquet(grouped if grouped and grouped.is_file() else harness.real_panel(data, name))


def study_rows(data: Path | None) -> Iterator[list[object]]:
    for study, (unit, start) in STUDIES.items():
        panel = _read(data, "interventions").filter(study=study)
        found = knotwise.impact(panel, {"name": [study], "start": [start], "unit": [unit]}, input={"id": "unit"})
        row = found.effects.row(0, named=True)
        interval = f"{row['effect_lower']:,.1f} to {row['effect_upper']:,.1f}"
        yield [study, f"{row['effect']:,.1f}", interval, row["n_controls"], row["message"] or ""]


def baselines(logs: np.ndarray, series: int, others: np.ndarray, start: int, trial: Trial) -> tuple[float, float]:
    """The errors, in percent, of two simple rivals. Each forecasts the move of the mean log from one span to the next.

    One repeats the move of a year before. The other is a ridge regression on the controls' moves in the year before,
    or in the last 24 steps if that is more.
    """
    steps, sums = trial.steps, np.vstack([0 * logs[0], logs[: start + trial.steps].cumsum(axis=0)])
    means = (sums[steps:] - sums[:-steps]) / steps
    moves = means[steps:] - means[:-steps]
    known = moves[:-steps][-max(trial.year, 24) :]
    gram = known[:, others].T @ known[:, others]
    weights = np.linalg.solve(gram + np.diag(gram).mean() * np.eye(len(gram)), known[:, others].T @ known[:, series])
    repeated = moves[-1 - trial.year * -(-steps // trial.year), series]
    return tuple(100 * np.expm1(moves[-1, series] - guess) for guess in (repeated, moves[-1, others] @ weights))


def placebos(name: str, flags: argparse.Namespace) -> pl.DataFrame:
    """The rows of `effects` at random dates. Each names a few series of one half of the panel, and changes none."""
    trial, random = PANELS[name], np.random.default_rng(flags.seed)
    panel = _read(flags.data, name).select("time", "value", series_id=pl.concat_str(trial.ids, separator="/"))
    panel = panel.filter(pl.col("time") >= trial.since) if trial.since else panel
    wide = panel.sort("series_id").pivot("series_id", index="time", values="value").sort("time")
    times, names, values = wide["time"], wide.columns[1:], wide.drop("time").to_numpy().astype(float)
    filled = wide.select(pl.exclude("time").cast(pl.Float64).interpolate().fill_null(strategy="backward"))
    logs, found = np.log(np.nan_to_num(filled.to_numpy()).clip(min=1)), []
    for start in random.integers(trial.history, len(times) - trial.steps + 1, flags.dates).tolist():
        stop = start + trial.steps
        is_live = (values[start - trial.history : stop] > 0).mean(axis=0) > 0.9
        is_live &= (values[start - trial.steps : stop] > 0).mean(axis=0) > 0.75
        half = np.flatnonzero(is_live & (np.arange(len(names)) % 2 == (flags.half == "held_out")))
        chosen = np.sort(random.choice(half, min(len(half), max(len(names) // 8, 3), 5), replace=False))
        span = {"name": "placebo", "start": times[start], "end": times[stop - 1]}
        effects = knotwise.impact(
            panel.filter(pl.col("time") <= times[stop - 1]),
            pl.DataFrame([span | {"series_id": names[series]} for series in chosen]),
            impact={"controls": flags.controls},
            model={"holidays": trial.holidays},
        ).effects
        others = np.setdiff1d(np.flatnonzero(is_live), chosen)
        rivals = [(None, None), *(baselines(logs, series, others, start, trial) for series in chosen)]
        found.append(effects.hstack(pl.DataFrame(rivals, {"own": pl.Float64, "ridge": pl.Float64}, orient="row")))
    return pl.concat(found)


def placebo_rows(flags: argparse.Namespace) -> Iterator[list[object]]:
    for name in flags.panels:
        began, rows = time.process_time(), placebos(name, flags)
        rows = rows.with_columns(holds=(pl.col("effect_lower") <= 0) & (pl.col("effect_upper") >= 0))
        each, pooled = rows.filter(pl.col("series_id") != "(all)"), rows.filter(series_id="(all)")
        yield [
            name,
            len(each),
            *(f"{each[column].abs().median():.1f}" for column in ("effect_pct", "own", "ridge")),
            f"{(50 * (each['effect_upper'] - each['effect_lower']) / each['expected']).median():.1f}",
            f"{each['holds'].mean():.3f}",
            f"{pooled['holds'].mean():.2f}",
            f"{(each['n_controls'] == 0).mean():.2f}",
            f"{each['message'].str.contains('poor|short|course').fill_null(False).mean():.2f}",
            f"{(time.process_time() - began) / len(each):.2f}",
        ]


def scale_rows(series: int, treated: int, cores: int) -> Iterator[list[object]]:
    """Three years of days. Each treated series is an intervention of its own, with its own start and its own plot."""
    random, days = np.random.default_rng(0), pl.date_range(date(2022, 1, 1), date(2024, 12, 31), eager=True)
    factors = random.normal(0, 0.01, (3, len(days))).cumsum(axis=1)
    week = np.array([-0.15, -0.12, -0.08, 0, 0.15, 0.3, -0.1])[days.dt.weekday() - 1]
    starts = len(days) - random.integers(28, 90, treated)
    for label, shared in (("Three shared factors and a week", 1), ("Independent, so every series is refitted", 0)):
        logs = random.normal(5, 0.7, (series, 1)) + shared * (random.uniform(0, 1, (series, 3)) @ factors + week)
        logs[:treated] += np.log(1.1) * (np.arange(len(days)) >= starts[:, None])
        panel = {"series_id": np.arange(series).repeat(len(days)), "time": np.tile(days, series)}
        with harness.scratch() as folder:
            pl.DataFrame(panel | {"value": random.poisson(np.exp(logs)).ravel()}).write_parquet(folder / "in.parquet")
            names = {"name": [f"change {i}" for i in range(treated)], "series_id": range(treated)}
            pl.DataFrame(names | {"start": days[starts]}).write_csv(folder / "changes.csv")
            settings = {"impact.interventions": str(folder / "changes.csv")}
            before = sum(os.times()[2:4])
            usage = harness.run_knotwise(folder / "in.parquet", folder / "out", settings, cores, command="impact")
            processor = sum(os.times()[2:4]) - before
            effects = pl.read_parquet(folder / "out/impact/effects").filter(pl.col("series_id") != "(all)")
        holds = (effects["effect_pct_lower"] <= 10) & (effects["effect_pct_upper"] >= 10)
        cost = f"{usage.seconds:.0f}", f"{processor:.0f}", f"{usage.peak_bytes / 1e9:.2f}"
        mean = f"{effects['effect_pct'].mean():.1f}"
        yield [label, *cost, mean, f"{holds.mean():.2f}", f"{(effects['n_controls'] == 0).mean():.2f}"]


def main() -> None:
    parser = harness.parser(__doc__)
    parts = ["studies", "placebos", "scale"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), default=list(PANELS))
    parser.add_argument("--dates", type=int, default=60, help="placebo starts on each panel")
    parser.add_argument("--half", choices=["held_out", "tuning"], default="held_out", help="whose series are treated")
    parser.add_argument("--controls", choices=["auto", "none"], default="auto")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--treated", type=int, default=100)
    parser.add_argument("--cores", type=int, default=2)
    flags = parser.parse_args()
    if "studies" in flags.parts:
        header = ["Study", "Effect", "95% interval", "Controls", "Message"]
        harness.print_table("Published studies", header, study_rows(flags.data))
    if "placebos" in flags.parts:
        header = ["Panel", "Placebos", "Median error, %", "A year before", "Ridge", "Median half-width, %", "Hold zero"]
        header += ["Pooled", "Own past alone", "Doubted", "Seconds each"]
        harness.print_table(f"Placebos, with controls = {flags.controls}", header, placebo_rows(flags))
    if "scale" in flags.parts:
        header = ["Panel", "Seconds", "Processor seconds", "Peak GB"]
        header += ["Mean effect, % (truly 10)", "Hold the truth", "Own past alone"]
        title = f"{flags.treated:,} treated among {flags.series:,} series, on {flags.cores} core(s)"
        harness.print_table(title, header, scale_rows(flags.series, flags.treated, flags.cores))


if __name__ == "__main__":
    main()
