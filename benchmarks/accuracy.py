"""How often the whole command is right: knot counts, false alarms, coverage, and the agreement of two seeds."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np
import polars as pl

from benchmarks import harness, noises
from knotwise.arrays import Floats, Ints
from knotwise.simulation import SCENARIOS, scenario

REQUIRED = dict.fromkeys(SCENARIOS, 0.85) | {"one": 0.90, "one_ar": 0.60, "three": 0.70, "recent": 0.95}
REQUIRED_MEAN = 0.90
SERIES = {"scenarios": 500, "noises": 200, "lengths": 100, "coverage": 1000}
OTHER_LENGTHS = (60, 400)
SMOOTH_PANELS = ("us_state_population", "world_gdp", "world_population")
ALARM, HORIZON = 0.9, 12
WINDOW, MOST_APART = 5, 0.2

Row = list[object]


def share(hits: pl.Series | np.ndarray) -> str:
    """With its standard error."""
    if not len(hits):
        return ""
    mean = float(np.mean(np.asarray(hits)))
    return f"{mean:.3f} ± {math.sqrt(mean * (1 - mean) / len(hits)):.3f}"


def holds(rows: pl.DataFrame, prefix: str, truth: Floats | Ints) -> np.ndarray:
    return (rows[f"{prefix}lower"].to_numpy() <= truth) & (truth <= rows[f"{prefix}upper"].to_numpy())


def bent_with_futures(count: int, length: int, seed: int) -> tuple[Floats, Ints, Floats]:
    """The recipe of `one_ar`, run on for `HORIZON` steps: the values, the knots and the two slopes of each series."""
    recipe, rng, t = SCENARIOS["one_ar"], np.random.default_rng(seed), np.arange(1, length + HORIZON + 1)
    [(first, last)], phi = recipe.knots, recipe.autocorrelation
    knots = rng.integers(first, last + 1, (count, 1))
    before, change = rng.normal(0, 0.1, (count, 1)), recipe.slope_change * rng.choice([-1, 1], (count, 1))
    errors = rng.normal(size=(count, len(t)))
    errors[:, 0] /= math.sqrt(1 - phi**2)
    for step in range(1, len(t)):
        errors[:, step] += phi * errors[:, step - 1]
    values = 50 + before * t + change * np.maximum(t - knots, 0) + errors
    return values, knots.ravel(), np.hstack([before, before + change])


class Bench:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder = options, folder

    def count(self, part: str) -> int:
        return max(round(SERIES[part] * self.options.scale), 1)

    def run(self, source: Path, settings: dict[str, object]) -> dict[str, pl.DataFrame]:
        tables, output = ["series", "knots", "segments", "fitted", "forecasts"], self.folder / "output"
        quiet = {"output.tables": tables, "output.report": False, "output.keep_runs": 1}
        harness.run_knotwise(source, output, quiet | settings, self.options.cores)
        return {table: harness.read_table(output, table).sort("series_id", maintain_order=True) for table in tables}

    def fit(self, values: Floats, settings: dict[str, object] | None = None) -> dict[str, pl.DataFrame]:
        """Each row is a monthly series, so that seasons are looked for too. Its id is its number."""
        (count, length), source = values.shape, self.folder / "panel.parquet"
        months = (np.datetime64("1980-01") + np.arange(length)).astype("datetime64[D]")
        ids = np.repeat(np.arange(count), length)
        pl.DataFrame({"series_id": ids, "time": np.tile(months, count), "value": values.ravel()}).write_parquet(source)
        tables = self.run(source, settings or {})
        if (unfitted := tables["series"].filter(pl.col("status") != "ok")).height:
            raise SystemExit(f"{unfitted.height} series were not fitted: {unfitted['message'][0]}")
        return tables

    def scenarios(self, length: int = 120, part: str = "scenarios") -> Iterator[Row]:
        count = self.count(part)
        samples = {name: scenario(name, count, length, self.options.seed) for name in SCENARIOS}
        tables = self.fit(np.vstack([values for values, _ in samples.values()]))
        every = []
        for block, (name, (_, knots)) in enumerate(samples.items()):
            series, truth = tables["series"].slice(block * count, count), np.array(knots)
            right = (series["n_knots"] == truth.shape[1]).to_numpy()
            found = tables["knots"].filter(pl.col("series_id").is_in(series["series_id"].filter(right).to_list()))
            covered = holds(found, "position_", truth[right].ravel())
            alarms = (series["p_change"] > ALARM).to_numpy()[: 0 if truth.size else None]
            every.append((right, alarms, covered, ~series["converged"].to_numpy()))
            yield [name, truth.shape[1], f"{REQUIRED[name]:.2f}", *map(share, every[-1])]
        yield ["All", "", f"{REQUIRED_MEAN:.2f}", *(share(np.concatenate(hits)) for hits in zip(*every, strict=True))]

    def lengths(self) -> Iterator[Row]:
        for length in OTHER_LENGTHS:
            for name, knots, _, *figures in self.scenarios(length, "lengths"):
                yield [length, name, knots, *figures]

    def noises(self) -> Iterator[Row]:
        count = self.count("noises")
        samples = noises.knotless(count, 120, self.options.seed)
        series = self.fit(np.vstack(list(samples.values())))["series"]
        for name, rows in zip(samples, series.iter_slices(count), strict=True):
            yield [name, share(rows["n_knots"] == 0), share(rows["p_change"] > ALARM), share(~rows["converged"])]

    def coverage(self) -> Iterator[Row]:
        values, knots, slopes = bent_with_futures(self.count("coverage"), 120, self.options.seed)
        for preset, errors in (("textbook", "ar1"), ("auto", "ar1"), ("textbook", "iid")):
            settings = {"preset": preset, "model.knots": 1, "model.errors": errors, "forecast.horizon": HORIZON}
            tables = self.fit(values[:, :-HORIZON], settings)
            segments = holds(tables["segments"], "slope_", slopes.ravel()).reshape(-1, 2)
            futures = holds(tables["forecasts"], "", values[:, -HORIZON:].ravel()).reshape(-1, HORIZON)
            hits = holds(tables["knots"], "position_", knots), *segments.T, futures[:, 0], futures[:, -1]
            yield [preset, errors, *map(share, hits)]

    def seeds(self) -> Iterator[Row]:
        for name in SMOOTH_PANELS:
            panel, source = pl.read_parquet(harness.real_panel(self.options.data, name)), self.folder / "panel.parquet"
            ids = panel["series_id"].unique().sort().gather_every(max(round(1 / self.options.scale), 1))
            panel.filter(pl.col("series_id").is_in(ids.to_list())).write_parquet(source)
            one, other = (self.run(source, {"sampling.seed": self.options.seed + i}) for i in range(2))
            # These panels' times are years, so a window of times is one of steps, also across a gap.
            apart = (
                one["fitted"]
                .with_columns(apart=pl.col("p_knot") - other["fitted"]["p_knot"], step=_year(one["fitted"]["time"]))
                .rolling("step", period=f"{WINDOW}i", group_by="series_id")
                .agg(pl.col("apart").sum().abs())
                .group_by("series_id")
                .agg(pl.col("apart").max())
            )
            flags = one["series"].select("series_id", flagged=~pl.col("converged"), again=~other["series"]["converged"])
            series = apart.join(flags, on="series_id").drop_nulls()
            differing = series.filter(pl.col("apart") > MOST_APART)
            caught = f"{(differing['flagged'] | differing['again']).sum()} of {differing.height}"
            yield [name, series.height, share(series["apart"] <= MOST_APART), caught, share(series["flagged"])]


def _year(times: pl.Series) -> pl.Series:
    return (times.dt.year() if times.dtype.is_temporal() else times).cast(pl.Int64)


_SCORES = ["True count", f"`p_change` > {ALARM}", "Knots covered, given the true count", "Not converged"]
TABLES = {
    "scenarios": ("The scenarios, 120 points", ["Scenario", "Knots", "Required", *_SCORES], Bench.scenarios),
    "noises": ("Other noises, with no knot", ["Noise", *_SCORES[:2], _SCORES[3]], Bench.noises),
    "lengths": ("The scenarios at other lengths", ["Points", "Scenario", "Knots", *_SCORES], Bench.lengths),
    "coverage": (
        "Coverage of 95% intervals on `one_ar`, fitted with one knot",
        ["Preset", "Errors", "Knot", "First slope", "Second slope", "Forecast, 1 step", f"Forecast, {HORIZON} steps"],
        Bench.coverage,
    ),
    "seeds": (
        f"Two seeds on smooth panels: `p_knot` over every {WINDOW} steps",
        ["Panel", "Series", f"Within {MOST_APART}", "Of the rest, flagged under either seed", "Flagged in one run"],
        Bench.seeds,
    ),
}


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=list(TABLES), default=list(TABLES), help="the parts to measure")
    flags.add_argument("--scale", type=float, default=1.0, help="multiplies every number of series")
    flags.add_argument("--seed", type=int, default=0, help="of the simulated series, and the first of the two compared")
    flags.add_argument("--cores", type=int, default=joblib.cpu_count(), help="how many workers fit the series")
    options = flags.parse_args()
    if "seeds" in options.only:
        harness.real_panel(options.data, SMOOTH_PANELS[0])

    with harness.scratch() as folder:
        bench = Bench(options, folder)
        for part in options.only:
            title, header, rows = TABLES[part]
            size = f" ({bench.count(part):,} series a row, ± a standard error)" if part in SERIES else ""
            harness.print_table(title + size, header, rows(bench))


if __name__ == "__main__":
    main()
