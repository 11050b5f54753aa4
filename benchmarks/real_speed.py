"""The default model on real panels beside Rbeast and Prophet, in processor time on one core.

knotwise's time is that of `knotwise.fit` with every default table, from the frame to the results. A peer's is its bare
fit of some of the same series, and knotwise is timed on exactly those, both before and after.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
import polars as pl

import knotwise
from benchmarks import harness
from benchmarks.real_panels import PANELS, sample, split
from knotwise.jobs.in_memory import SLOW_ROWS_IN_PROCESS

NAMES = [name for name in PANELS if not name.startswith("counts") and name != "hourly_vic_electricity"]
PEERS = {"Rbeast": "rbeast_seasonal", "Prophet": "prophet_fit"}


def own_seconds(past: pl.DataFrame, name: str) -> tuple[float, float]:
    """For each series, and the share that converged."""
    # Few enough rows at a time that `knotwise.fit` keeps them in this process.
    size = SLOW_ROWS_IN_PROCESS // past["series_id"].value_counts()["count"].max()
    batches = past.select("series_id", "time", "value", batch=(pl.col("series_id").rank("dense") - 1) // size)
    start = time.process_time()
    parts = [
        knotwise.fit(rows.drop("batch"), **PANELS[name].settings()).series for rows in batches.partition_by("batch")
    ]
    series = pl.concat(parts)
    return (time.process_time() - start) / len(series), series["converged"].mean()


def windows(name: str, flags: argparse.Namespace) -> pl.DataFrame:
    """Whole series, or for a panel of few series a window at each origin."""
    panel, rows = PANELS[name], sample(flags.data, name)
    origins = panel.origins if panel.window else panel.origins[:1]
    past = pl.concat(split(rows, panel, each)[0].with_columns(pl.col("series_id") + f" {each}") for each in origins)
    return past.filter(pl.col("series_id").is_in(past["series_id"].unique().sort().head(flags.series).to_list()))


def table(flags: argparse.Namespace) -> Iterator[list[object]]:
    ratios = []
    for name in flags.only:
        past = windows(name, flags)
        own_seconds(past.filter(pl.col("series_id").rank("dense") <= 3), name)  # Loads the kernels.
        before, converged = own_seconds(past, name)
        theirs = [harness.run_peer(peer, past, flags.peer_python)["cpu_seconds"].mean() for peer in PEERS.values()]
        ours, count = (before + own_seconds(past, name)[0]) / 2, past["series_id"].n_unique()
        ratios.append([each / ours for each in theirs])
        cells = (f"{1000 * each:.0f} ({each / ours:.1f}×)" for each in theirs)
        yield [name, count, len(past) // count, f"{1000 * ours:.0f}", *cells, f"{converged:.2f}"]
    yield ["Geometric mean", "", "", "", *(f"{each:.1f}×" for each in np.exp(np.log(ratios).mean(axis=0))), ""]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--series", type=int, default=24, help="the most from each panel")
    header = ["Panel", "Series", "Mean points", "knotwise", *PEERS, "Converged"]
    harness.print_table("Processor milliseconds a series", header, table(parser.parse_args()))


if __name__ == "__main__":
    main()
