"""Totals: forecasts that add up, beside hierarchicalforecast; incidents and drivers; periods; and what they cost."""

import os
import resource
import subprocess
from collections.abc import Container, Iterator
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness
from benchmarks.grouped import ALL, Grouped, read_grouped, remembering_fits
from benchmarks.incidents import PLANS, planted_falls
from knotwise.config.settings import Settings
from knotwise.simulation import write_panel

ORIGINS = {
    "tourism_quarterly": ([date(2016, 1, 1)], 8),
    "retail_australia": ([date(2012, 1, 1), date(2013, 1, 1), date(2014, 1, 1), date(2018, 1, 1)], 12),
    "daily_chicago_l": ([date(2015, 4, 1), date(2015, 7, 1), date(2015, 10, 1)], 28),
}
"""The first times that are held out, and the horizon."""
HALF_WAY = {
    "tourism_quarterly": ("year", [date(year, 7, 1) for year in (2011, 2013, 2015, 2017)]),
    "retail_australia": ("year", [date(year, 7, 1) for year in range(2011, 2019)]),
    "daily_chicago_l": ("quarter", [date(2015, month, 16) for month in (2, 5, 8, 11)]),
}


def reconciled(panel: Grouped, peer_python: str) -> Iterator[tuple[str, ...]]:
    """MASE is of `mean`, which is what adds up, and is scaled by the in-sample seasonal naive error."""
    (origins, horizon), actual, scored = ORIGINS[panel.name], panel.with_totals(), []
    for origin in origins:
        known, past = (rows.filter(pl.col("time") < origin) for rows in (panel.rows, actual))
        rows = (
            past.group_by(panel.ids).agg(scale=pl.col("value").diff(panel.season).abs().mean()).join(actual, panel.ids)
        )
        with remembering_fits():
            for name, reconcile in (("own", False), ("summed", True)):
                made = panel.fit(known, ["forecasts"], forecast={"horizon": horizon, "reconcile": reconcile}).forecasts
                rows = rows.join(
                    made.select(*panel.ids, "time", pl.struct("mean", "lower", "upper").alias(name)),
                    [*panel.ids, "time"],
                )
        if panel.name == "tourism_quarterly":
            rows = rows.with_columns(unique_id=pl.concat_str(panel.ids, separator="|"))
            rows = rows.join(_peer(past, panel.ids, horizon, peer_python), ["unique_id", "time"])
        scored.append(rows.with_columns(panel.level, origin=origin))
    rows = pl.concat(scored)
    own, summed, value = pl.col("own").struct, pl.col("summed").struct, pl.col("value")
    means = [own["mean"], summed["mean"], *(pl.col(name) for name in ("alone", "bottom_up", "mint") if name in rows)]
    figures = [((mean - value).abs() / pl.col("scale")).mean() for mean in means]
    figures[2:2] = [value.is_between(each["lower"], each["upper"]).mean() for each in (own, summed)]
    figures = [figure.alias(str(place)) for place, figure in enumerate(figures)]
    levels = rows.group_by("level").agg(*figures, n=pl.len()).sort("n", "level").drop("n")
    for level, *cells in [*levels.rows(), ("every series", *rows.select(figures).row(0))]:
        gaps = (
            [f"{_largest_gap(rows, panel, each['mean']):.1g}" for each in (own, summed)]
            if level == "every series"
            else ["", ""]
        )
        yield panel.name, level, *(f"{cell:.3f}" for cell in cells), *[""] * (7 - len(cells)), *gaps


def _largest_gap(rows: pl.DataFrame, panel: Grouped, mean: pl.Expr) -> float:
    rows = rows.select(*panel.ids, "origin", "time", "level", mean=mean)
    members, gaps = rows.filter(level=", ".join(panel.ids)), []
    for kept in panel.totals:
        sums = members.group_by(*kept, "origin", "time").agg(sum=pl.col("mean").sum())
        totals = rows.filter(level=", ".join(kept) or "none").join(sums, [*kept, "origin", "time"])
        gaps.append((totals["mean"] / totals["sum"] - 1).abs().max())
    return max(gaps)


def _peer(past: pl.DataFrame, ids: list[str], horizon: int, python: str) -> pl.DataFrame:
    with harness.scratch() as folder:
        past.select(unique_id=pl.concat_str(ids, separator="|"), ds="time", y="value").write_csv(folder / "in.csv")
        program = Path(__file__).parent / "peers" / "reconcile.py"
        command = [python, program, folder / "in.csv", folder / "out.csv", str(horizon)]
        if subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}).returncode:
            raise SystemExit("hierarchicalforecast failed; benchmarks/README.md says how to install it.")
        return pl.read_csv(folder / "out.csv", try_parse_dates=True).rename({"ds": "time"})


def period_coverage(panel: Grouped) -> Iterator[tuple[str, ...]]:
    (unit, origins), scored = HALF_WAY[panel.name], []
    starts = pl.col("time").dt.truncate({"year": "1y", "quarter": "1q"}[unit])
    actual = panel.with_totals().group_by(*panel.ids, start_time=starts).agg(pl.col("value").sum())
    for origin in origins:
        with remembering_fits():
            periods = panel.fit(
                panel.rows.filter(pl.col("time") < origin), ["periods"], periods={"units": [unit]}
            ).periods
        scored.append(
            periods.filter(pl.col("start_time") < origin, pl.col("end_time") > origin).join(
                actual, [*panel.ids, "start_time"]
            )
        )
    rows = pl.concat(scored).with_columns(is_covered=pl.col("value").is_between("total_lower", "total_upper"))
    is_total = pl.any_horizontal(pl.col(panel.ids) == ALL)
    cells = (
        f"{each['is_covered'].mean():.3f} of {len(each):,}" for each in (rows.remove(is_total), rows.filter(is_total))
    )
    yield panel.name, unit, *cells


def driver_coverage(panels: int) -> Iterator[tuple[str, ...]]:
    """Four groups of five monthly series with a season, each of which bends once. The truth is their trends' change."""
    random, steps, covered = np.random.default_rng(0), np.arange(96), {"group": [], "series_id": []}
    times = pl.date_range(date(2016, 1, 1), date(2023, 12, 1), "1mo", eager=True)
    for _ in range(panels):
        before, after = random.normal(0, 0.003, (2, 20, 1))
        shape = 1 + before * steps + (after - before) * (steps - random.integers(20, 80, (20, 1))).clip(min=0)
        trends = random.lognormal(5, 0.7, (20, 1)) * shape
        values = trends * (1 + 0.1 * np.sin(steps * np.pi / 6) + random.normal(0, 0.03, trends.shape))
        series = pl.DataFrame({"group": np.arange(20) // 5, "series_id": np.arange(20)}).cast(pl.String)
        rows = series.join(times.to_frame("time"), how="cross", maintain_order="left_right").with_columns(
            value=values.ravel()
        )
        drivers = knotwise.fit(rows, input={"id": ["group", "series_id"], "totals": [[]]}).drivers.filter(window="1y")
        truth = series.with_columns(change=trends[:, -1] - trends[:, -13])
        for by, flags in covered.items():
            found = drivers.filter(by=by).join(truth.group_by(member=by).agg(pl.col("change").sum()), "member")
            flags += (
                found.select(pl.col("change").is_between("contribution_lower", "contribution_upper"))
                .to_series()
                .to_list()
            )
    yield tuple(f"{np.mean(flags):.3f} of {len(flags):,}" for flags in reversed(covered.values()))


def cost(count: int, preset: str, workers: int) -> Iterator[tuple[str, ...]]:
    """Stores in regions, crossed with items: 1,000 totals. Processor time is that of the command and its workers."""
    with harness.scratch() as folder:
        for series in (200, count):
            write_panel(folder / "plain.parquet", series, 120)
            number = pl.col("series_id").rle_id().cast(pl.Int64)
            rows = pl.read_parquet(folder / "plain.parquet").with_columns(store=number % 890, item=number // 890 % 100)
            rows.with_columns(region=pl.col("store") % 9).write_parquet(folder / f"{series}.parquet")
            del rows
        tables = [name for name in Settings().output.tables if name != "drivers"]
        grouped = {
            "input.attributes": ["store", "item", "region"],
            "input.totals": [[], ["region"], ["store"], ["item"]],
        }
        harness.run_knotwise(folder / "200.parquet", folder / "warm-up", grouped | {"preset": preset})
        first = None
        for label, keys in (
            ("Neither", {"forecast.reconcile": False, "output.tables": tables}),
            ("Both", {"forecast.reconcile": True}),
        ):
            start = _children_seconds()
            usage = harness.run_knotwise(
                folder / f"{count}.parquet", folder / label, grouped | keys | {"preset": preset}, workers
            )
            seconds = _children_seconds() - start
            first = first or seconds
            finishing = knotwise.load(folder / label).manifest["timings"]["finish"]
            yield (
                label,
                f"{seconds:.1f}",
                f"{seconds / first:.2f}",
                f"{finishing:.1f}",
                f"{usage.peak_bytes / 1e6:,.0f}",
            )


def _children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    parts = ("forecasts", "incidents", "drivers", "periods", "cost")
    flags = harness.parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=parts, default=parts)
    flags.add_argument("--panels", nargs="+", choices=list(ORIGINS), default=list(ORIGINS))
    flags.add_argument("--trials", type=int, default=40, help="planted falls in a panel, or simulated panels")
    flags.add_argument("--seed", type=int, default=0, help="for the planted falls")
    flags.add_argument("--series", type=int, default=100_000, help="for `cost`")
    flags.add_argument("--preset", default="textbook", help="for `cost`")
    flags.add_argument("--workers", type=int, default=1, help="for `cost`")
    given = flags.parse_args()

    def panels(names: Container[str]) -> Iterator[Grouped]:
        return (read_grouped(given.data, name) for name in given.panels if name in names)

    if "forecasts" in given.only:
        harness.print_table(
            "Forecasts alone and reconciled, beside AutoETS in hierarchicalforecast",
            (
                "Panel",
                "Kept ids",
                "MASE, alone",
                "Reconciled",
                "Coverage, alone",
                "Reconciled",
                "AutoETS, MASE",
                "Bottom-up",
                "MinT",
                "Largest gap, alone",
                "Reconciled",
            ),
            (row for panel in panels(ORIGINS) for row in reconciled(panel, given.peer_python)),
        )
    if "incidents" in given.only:
        harness.print_table(
            "A 40% fall in 3 to 30 members of a group",
            (
                "Panel",
                "Trials",
                "One incident",
                "Impact within 15%",
                "First driver",
                "Two falls, two incidents",
                "On the same day",
            ),
            (row for panel in panels(PLANS) for row in planted_falls(panel, given.trials, given.seed)),
        )
    if "drivers" in given.only:
        harness.print_table("Coverage of a year's contributions", ("Series", "Groups"), driver_coverage(given.trials))
    if "periods" in given.only:
        harness.print_table(
            "Coverage of `periods.total`, with half of the period to come",
            ("Panel", "Unit", "Members", "Totals"),
            (row for panel in panels(HALF_WAY) for row in period_coverage(panel)),
        )
    if "cost" in given.only:
        harness.print_table(
            f"Drivers and reconciling, for {given.series:,} series of 120 points under the {given.preset} preset",
            ("With", "Processor seconds", "Relative", "Seconds after fitting", "Peak MB, all processes"),
            cost(given.series, given.preset, given.workers),
        )


if __name__ == "__main__":
    main()
