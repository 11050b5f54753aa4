"""The whole `knotwise run` command, with every default table, beside its peers' bare fits of the same series.

knotwise is held to one core unless a table says otherwise, and its times include start-up but not compilation. A peer
fits the first few series of the same panel, on one thread, both before and after, so that a steady drift in the
machine's speed cancels.
"""

import argparse
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import joblib
import polars as pl
import pyarrow.parquet as pq

from benchmarks import harness
from knotwise.simulation import SCENARIOS, write_panel
from knotwise.store.folder import Folder
from knotwise.store.manifest import Clock
from knotwise.store.parts import read_part, write_part

Row = list[object]


class Peer(NamedTuple):
    label: str
    name: str
    series: int
    required: int
    """The least ratio that the project promises."""


class Work(NamedTuple):
    label: str
    settings: dict[str, object]
    series: int
    peers: tuple[Peer, ...]


def textbook(knots: int) -> dict[str, object]:
    return {"preset": "textbook", "model.knots": knots, "sampling.method": "exact"}


WORK = {
    "one": Work("Textbook, one knot", textbook(1), 30_000, (Peer("pwlf `fitfast`", "pwlf_1", 200, 30),)),
    "two": Work("Textbook, two knots", textbook(2), 20_000, (Peer("pwlf `fitfast`", "pwlf_2", 100, 30),)),
    "three": Work("Textbook, three knots", textbook(3), 5_000, (Peer("R segmented", "r:segmented_3", 50, 30),)),
    "default": Work("The default model", {}, 10_000, (Peer("Rbeast", "rbeast", 100, 10),)),
}
# The lengths, and how many points a panel of each has.
LENGTHS = {"one": ((120, 1_200, 12_000, 50_000), 2_500_000), "default": ((100, 1_000, 10_000), 200_000)}


class Outcome(NamedTuple):
    usage: harness.Usage
    manifest: dict

    @property
    def series(self) -> int:
        return self.manifest["series"]["total"]

    @property
    def milliseconds(self) -> float:
        """For each series."""
        return 1000 * self.usage.seconds / self.series

    @property
    def megabytes(self) -> str:
        return f"{self.usage.peak_bytes / 1e6:,.0f}"


class Bench:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder, self.output = options, folder, folder / "output"
        self.breakdown: list[Row] = []

    def panel(self, series: int, length: int = 120) -> Path:
        """The simulator's scenarios in turn, so that any few series are a fair sample."""
        path = self.folder / f"{series}x{length}.parquet"
        if not path.exists():
            write_panel(path, max(round(series * self.options.scale), 2), length)
        return path

    def run(self, source: Path, settings: dict[str, object], cores: int = 1) -> Outcome:
        usage = harness.run_knotwise(source, self.output, {"output.keep_runs": 1, **settings}, cores)
        manifest = json.loads((self.output / "latest" / "manifest.json").read_text(encoding="utf-8"))
        if lost := sum(manifest["statuses"].get(status, 0) for status in ("failed", "timeout")):
            raise SystemExit(f"{lost} series of {source.name} failed or timed out, so the time would mislead.")
        return Outcome(usage, manifest)

    def warm_up(self, settings: dict[str, object]) -> Outcome:
        """A run of next to nothing. The first compiles, and later ones measure the start-up."""
        return self.run(self.panel(0), settings)

    def time_peer(self, peer: Peer, source: Path) -> float:
        """Milliseconds for each series."""
        count = max(round(peer.series * self.options.scale), len(SCENARIOS))
        rows = pl.read_parquet(source, n_rows=120 * count).select(
            "series_id", "value", position=pl.int_range(1, pl.len() + 1).over("series_id")
        )
        return 1000 * harness.run_peer(peer.name, rows, self.options.peer_python)["seconds"].mean()

    def time_floor(self, source: Path) -> float:
        """Seconds to read the input and to write the latest run's tables again, in one thread."""
        start = time.perf_counter()
        pq.read_table(source, use_threads=False)
        seconds = time.perf_counter() - start
        for part in (self.output / "latest").glob("*/*.parquet"):
            table = read_part(Folder.at(part.parent), part.name)
            start = time.perf_counter()
            write_part(Folder.at(self.folder), "copy.parquet", table, Clock().run_id)
            seconds += time.perf_counter() - start
        return seconds

    def against_peers(self, names: list[str]) -> Iterator[Row]:
        for work in (WORK[name] for name in names):
            source = self.panel(work.series)
            self.warm_up(work.settings)
            earlier = [self.time_peer(peer, source) for peer in work.peers]
            ours = self.run(source, work.settings)
            seconds, floor, timings = ours.usage.seconds, self.time_floor(source), ours.manifest["timings"]
            phases = ", ".join(f"{phase} {spent:.1f}" for phase, spent in timings.items() if phase != "total")
            self.breakdown.append([work.label, f"{seconds:.1f}", phases, f"{floor:.2f}", f"{seconds / floor:.0f}×"])
            for peer, before in zip(work.peers, earlier, strict=True):
                theirs = (before + self.time_peer(peer, source)) / 2
                figures = f"{ours.milliseconds:.2f}", peer.label, f"{theirs:.0f}", f"{theirs / ours.milliseconds:.1f}×"
                yield [work.label, f"{ours.series:,}", *figures, f"{peer.required}×"]

    def all_cores(self) -> Iterator[Row]:
        work, source, cores = WORK["one"], self.panel(10_000), joblib.cpu_count()
        self.warm_up(work.settings)
        ours = self.run(source, work.settings, cores)
        ratio = self.time_peer(work.peers[0], source) / (cores * ours.milliseconds)
        yield [f"{ours.series:,}", cores, f"{ours.usage.seconds:.1f}", f"{ratio:.0f}×", ours.megabytes]

    def lengths(self) -> Iterator[Row]:
        for name, (lengths, points) in LENGTHS.items():
            work = WORK[name]
            self.warm_up(work.settings)
            start_up, costs = self.warm_up(work.settings).usage.seconds, []
            for length in lengths:
                ours = self.run(self.panel(points // length, length), work.settings)
                # A run that is nearly all start-up measures nothing, and shows as nan.
                net = ours.usage.seconds - start_up
                costs.append(1000 * net / ours.series if net > 0.1 * start_up else math.nan)
                figures = f"{costs[-1]:,.2f}", f"{costs[-1] / costs[0]:.1f}×", ours.megabytes
                yield [work.label, f"{ours.series:,}", f"{length:,}", f"{length / lengths[0]:.0f}×", *figures]

    def example(self) -> Iterator[Row]:
        self.warm_up({})
        cores = joblib.cpu_count()
        ours = self.run(harness.REPOSITORY / "configs" / "example.toml", {}, cores)
        yield [ours.series, cores, f"{ours.usage.seconds:.1f}"]


TABLES = {
    "cores": (
        "Textbook, one knot, on all cores",
        ["Series", "Cores", "Seconds", "Against pwlf `fitfast`, per core", "Peak MB, all processes"],
        Bench.all_cores,
    ),
    "length": (
        "Cost against length, less start-up",
        ["Work", "Series", "Points each", "Length ratio", "ms a series", "Time ratio", "Peak MB"],
        Bench.lengths,
    ),
    "example": ("The example", ["Series", "Cores", "Seconds"], Bench.example),
}


def main() -> None:
    flags = harness.parser(__doc__)
    parts = [*WORK, *TABLES]
    flags.add_argument("--only", nargs="+", choices=parts, default=parts, help="the parts to measure")
    flags.add_argument("--scale", type=float, default=1.0, help="multiplies every number of simulated series")
    options = flags.parse_args()

    with harness.scratch() as folder:
        bench = Bench(options, folder)
        if names := [name for name in WORK if name in options.only]:
            harness.print_table(
                "Milliseconds for a series of 120 points, on one core",
                ["Work", "Series", "knotwise", "Peer", "Peer's time", "Ratio", "Required"],
                bench.against_peers(names),
            )
            harness.print_table(
                "Where the seconds go",
                ["Work", "Whole command", "Phases", "Only reading and writing", "Whole over that"],
                bench.breakdown,
            )
        for name, (title, header, rows) in TABLES.items():
            if name in options.only:
                harness.print_table(title, header, rows(bench))


if __name__ == "__main__":
    main()
