"""Processor time a series on one core, beside an earlier release and the peers.

knotwise's time is that of `knotwise.fit` with every default table, from the frame to the results. The two versions take
turns, and each one's least time counts. A peer's is its bare fit of the first few of the same series.
"""

import argparse
import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import harness
from benchmarks.real_panels import PANELS, sample, split
from knotwise.simulation import write_panel

PEERS = {"Rbeast": "rbeast_seasonal", "Prophet": "prophet_fit"}
SIMULATED = {
    "default": ("The default model", 300, {}),
    "textbook": ("Textbook, one knot", 3000, {"preset": "textbook", "model": {"knots": 1}}),
}
_FEWEST_POINTS, _PEER_SERIES = 20_000, 8


class Timer:
    """A process that has the knotwise of one checkout."""

    def __init__(self, checkout: Path, stack: contextlib.ExitStack) -> None:
        command = [sys.executable, "-P", harness.PEERS / "in_memory.py"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(command, env=harness.environment(checkout), text=True, bufsize=1, **pipes)
        stack.enter_context(self._process)

    def time(self, path: Path, settings: dict) -> list[float]:
        print(json.dumps([str(path), settings]), file=self._process.stdin)
        return json.loads(self._process.stdout.readline())


def windows(name: str, data: Path | None) -> pl.DataFrame:
    """Whole series, or for a panel of few series a window at each origin."""
    panel, rows = PANELS[name], sample(data, name)
    origins = panel.origins if panel.window else panel.origins[:1]
    past = pl.concat(split(rows, panel, each)[0].with_columns(pl.col("series_id") + f" {each}") for each in origins)
    count = max(_FEWEST_POINTS * past["series_id"].n_unique() // len(past), 24)
    return past.filter(pl.col("series_id").rank("dense") <= count)


def compare(timers: list[Timer], path: Path, settings: dict, turns: int) -> tuple[list[float], float]:
    """Each timer's milliseconds, and the share that converged under the first."""
    found = np.array([[timer.time(path, settings) for timer in timers] for _ in range(turns)])
    return (1000 * found[:, :, 0].min(axis=0)).tolist(), found[0, 0, 1]


def cells(times: list[float]) -> list[str]:
    return [f"{times[0]:.3g}", *(f"{each:,.{2 if each < 10 else 0}f} ({each / times[0]:.1f}×)" for each in times[1:])]


def real_rows(timers: list[Timer], path: Path, flags: argparse.Namespace) -> Iterator[list[object]]:
    ratios = []
    for name in [each for each in flags.only if each in PANELS]:
        past, settings = windows(name, flags.data), PANELS[name].settings() | {"input": {}}
        past.select("series_id", "time", "value").write_parquet(path)
        times, converged = compare(timers, path, settings, flags.turns)
        few, count = past.filter(pl.col("series_id").rank("dense") <= _PEER_SERIES), past["series_id"].n_unique()
        times += [
            1000 * harness.run_peer(PEERS[peer], few, flags.peer_python)["cpu_seconds"].mean() for peer in flags.peers
        ]
        ratios.append(np.divide(times[1:], times[0]))
        yield [name, count, len(past) // count, *cells(times), f"{converged:.2f}"]
    if ratios:
        yield ["Geometric mean", "", "", "", *(f"{each:.1f}×" for each in np.exp(np.log(ratios).mean(axis=0))), ""]


def simulated_rows(timers: list[Timer], path: Path, flags: argparse.Namespace) -> Iterator[list[object]]:
    for label, count, settings in (SIMULATED[each] for each in flags.only if each in SIMULATED):
        write_panel(path, count, 120)
        yield [label, count, *cells(compare(timers, path, settings, flags.turns)[0])]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PANELS, *SIMULATED], default=[*PANELS, *SIMULATED])
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="name none to skip them")
    parser.add_argument("--turns", type=int, default=3)
    flags = parser.parse_args()
    with contextlib.ExitStack() as stack:
        timers = [Timer(each, stack) for each in (harness.REPOSITORY, flags.release) if each]
        path, names = stack.enter_context(harness.scratch()) / "panel.parquet", ["knotwise", "Release"][: len(timers)]
        header = ["Panel", "Series", "Mean points", *names, *flags.peers, "Converged"]
        harness.print_table("Processor milliseconds a series", header, real_rows(timers, path, flags))
        harness.print_table("The same, for 120 points", ["Work", "Series", *names], simulated_rows(timers, path, flags))


if __name__ == "__main__":
    main()
