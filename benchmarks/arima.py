"""`auto_arima` on real series: how often it agrees with R's `auto.arima`, and its speed beside statsforecast's.

Series take turns at three designs: a line, a line with a knot in the middle, and a flat start that ends there. Neither
peer may add a drift. R judges agreement, by its own AICc for both orders, and only where d is the same.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import harness
from knotwise.model.noise.arima.selection import choose_order

# Each panel's time step, and its share of the sample.
PANELS = {
    "world_gdp": ("year", 0.2),
    "co2_by_nation_fuel": ("year", 0.3),
    "world_population": ("year", 0.1),
    "us_state_population": ("year", 0.1),
    "us_employment": ("month", 0.1),
    "weekly_deaths": ("week", 0.1),
    "covid_daily_new": ("day", 0.1),
}
STEPS = {
    "year": pl.col("time"),
    "month": pl.col("time").dt.year() * 12 + pl.col("time").dt.month(),
    "week": pl.col("time").cast(pl.Int64) // 7,
    "day": pl.col("time").cast(pl.Int64),
}


def sample(data: Path | None, count: int, seed: int) -> Iterator[pl.DataFrame]:
    """Standardised series with their regressors, and a null value in each gap."""
    rng = np.random.default_rng(seed)
    for name, (step, share) in PANELS.items():
        panel = (
            pl.read_parquet(harness.real_panel(data, name))
            .with_columns(position=STEPS[step].cast(pl.Int64))
            .filter(pl.col("value").n_unique().over("series_id") >= 15)
            .sort("series_id", "position")
            .partition_by("series_id")
        )
        for turn, index in enumerate(rng.permutation(len(panel))[: round(share * count)]):
            series = panel[index]
            steps = (series["position"] - series["position"][0]).to_numpy()
            values = np.full(steps[-1] + 1, np.nan)
            values[steps] = (series["value"] - series["value"].mean()) / series["value"].std()
            t = np.arange(1, len(values) + 1) / len(values)
            hinge, absent = np.maximum(t - t[steps[len(steps) // 2]], 0), np.full(len(t), np.nan)
            x1, x2 = [(t, absent), (t, hinge), (hinge, absent)][turn % 3]
            columns = {"position": np.arange(len(t)), "value": values, "x1": x1, "x2": x2}
            yield pl.DataFrame(columns, nan_to_null=True).with_columns(series_id=pl.lit(f"{name} {index}"))


def choose(series: pl.DataFrame) -> dict[str, object]:
    seen = series.drop_nulls("value")
    design = np.array([np.ones(len(seen)), *(seen[name] for name in ("x1", "x2") if not seen[name].has_nulls())])
    lattice, y = seen["position"].to_numpy(writable=True), seen["value"].to_numpy(writable=True)
    start = time.process_time()
    order = choose_order(lattice, design, y)
    seconds = time.process_time() - start
    return {"series_id": series["series_id"][0], **order._asdict(), "seconds": seconds, "gaps": len(seen) < len(series)}


def compare_with_r(rows: pl.DataFrame, ours: pl.DataFrame) -> pl.DataFrame:
    theirs = harness.run_peer("r:auto_arima", rows.join(ours, on="series_id", maintain_order="left"))
    same = pl.all_horizontal(pl.col(name) == pl.col(f"{name}_r") for name in "pdq")
    as_good = (pl.col("d") == pl.col("d_r")) & (pl.col("given_aicc") <= pl.col("aicc") + 2)
    return ours.join(theirs, on="series_id", suffix="_r").with_columns(same=same, agrees=same | as_good)


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--series", type=int, default=200, help="how many series R judges")
    flags.add_argument("--timed", type=int, default=100, help="how many of those without gaps are timed")
    flags.add_argument("--seed", type=int, default=0)
    options = flags.parse_args()

    panel = list(sample(options.data, options.series, options.seed))
    choose(panel[0])
    rows, ours = pl.concat(panel), pl.DataFrame([choose(series) for series in panel])
    judged = compare_with_r(rows, ours)
    groups = {"All": judged, "With gaps": judged.filter("gaps")}
    harness.print_table(
        "Agreement with R's auto.arima",
        ["Series", "Count", "Same order", "Same, or AICc at most 2 higher"],
        (
            [name, len(group), f"{group['same'].mean():.1%}", f"{group['agrees'].mean():.1%}"]
            for name, group in groups.items()
            if len(group)
        ),
    )

    whole = ours.filter(~pl.col("gaps"))
    timed = whole.sample(min(options.timed, len(whole)), seed=options.seed)
    peer = harness.run_peer(
        "auto_arima", rows.filter(pl.col("series_id").is_in(timed["series_id"].to_list())), options.peer_python
    )
    mine, theirs = 1000 * timed["seconds"].mean(), 1000 * peer["cpu_seconds"].mean()
    harness.print_table(
        "Milliseconds of processor time to choose an order",
        ["Series", "knotwise", "statsforecast AutoARIMA", "Ratio"],
        [[len(timed), f"{mine:.1f}", f"{theirs:.0f}", f"{theirs / mine:.0f}×"]],
    )


if __name__ == "__main__":
    main()
