"""How the job scales: memory and cost by panel size, two workers against one, and a rerun with 1% changed."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks import harness
from knotwise.simulation import write_panel
from knotwise.store.run import open_run

LENGTH = 120


def simulated(folder: Path, series: int) -> Path:
    path = folder / f"{series}.parquet"
    if not path.exists():
        write_panel(path, series, LENGTH)
    return path


def by_size(sizes: list[int], shuffled: int, preset: str, workers: int) -> Iterator[tuple[str, ...]]:
    first = None
    for series, shuffle in [*((size, False) for size in sizes), *([(shuffled, True)] if shuffled else [])]:
        with harness.scratch() as folder:
            panel = simulated(folder, series)
            if shuffle:
                pl.read_parquet(panel).sample(fraction=1, shuffle=True, seed=0).write_parquet(panel)
            usage = harness.run_knotwise(panel, folder / "out", {"preset": preset}, workers)
        cost = 1000 * usage.seconds * workers / series
        first = first or cost
        figures = f"{usage.seconds:.1f}", f"{cost:.3f}", f"{cost / first:.2f}", f"{usage.peak_bytes / 1e6:,.0f}"
        yield f"{series:,}", "shuffled" if shuffle else "by series", *figures


def by_workers(folder: Path, counts: dict[str, int]) -> Iterator[tuple[str, ...]]:
    for preset, series in counts.items():
        panel = simulated(folder, series)
        one, two = (harness.run_knotwise(panel, folder / "out", {"preset": preset}, n).seconds for n in (1, 2))
        yield preset, f"{series:,}", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"


def rerun(folder: Path, series: int, workers: int) -> Iterator[tuple[str, ...]]:
    """Start-up is the time that the same command takes on a single series."""
    settings: dict[str, object] = {"output.report": False, "run.incremental": True}
    start_up = harness.run_knotwise(simulated(folder, 1), folder / "start-up", settings, workers).seconds
    panel, changed = simulated(folder, series), folder / "changed.parquet"
    rows = pl.read_parquet(panel)
    chosen = rows["series_id"].unique().sort().gather_every(100).implode()
    rows.with_columns(pl.col("value") + pl.col("series_id").is_in(chosen)).write_parquet(changed)

    full, again = (
        harness.run_knotwise(path, folder / "nightly", settings, workers).seconds for path in (panel, changed)
    )
    refitted = open_run(folder / "nightly").manifest["series"]["fitted"]
    share = (again - start_up) / (full - start_up)
    yield f"{series:,}", f"{refitted:,}", f"{start_up:.1f}", f"{full:.1f}", f"{again:.1f}", f"{share:.3f}"


def main() -> None:
    parts = ("size", "workers", "rerun")
    flags = harness.parser(__doc__)
    flags.add_argument("--only", nargs="+", choices=parts, default=parts)
    flags.add_argument("--sizes", nargs="+", type=int, default=[10_000, 100_000, 1_000_000], help="series, for `size`")
    flags.add_argument("--shuffled", type=int, default=100_000, help="series in a panel whose rows are shuffled")
    flags.add_argument("--preset", default="textbook", help="the preset for `size`")
    flags.add_argument("--series", type=int, default=10_000, help="default-model series, for `workers` and `rerun`")
    flags.add_argument("--workers", type=int, default=2, help="for `size` and `rerun`")
    given = flags.parse_args()

    with harness.scratch() as folder:
        for preset in ("textbook", "auto"):  # Compiling is not what is measured.
            harness.run_knotwise(simulated(folder, 1), folder / "warm-up", {"preset": preset})
        if "size" in given.only:
            harness.print_table(
                f"The {given.preset} preset on {given.workers} workers, {LENGTH} points a series",
                ("Series", "Rows", "Seconds", "ms a series a core", "Relative", "Peak MB, all processes"),
                by_size(given.sizes, given.shuffled, given.preset, given.workers),
            )
        if "workers" in given.only:
            harness.print_table(
                "Two workers on two cores against one on one",
                ("Preset", "Series", "One, s", "Two, s", "Speed-up"),
                by_workers(folder, {"textbook": 10 * given.series, "auto": given.series}),
            )
        if "rerun" in given.only:
            harness.print_table(
                "The default model again, with 1% of the series changed and no report",
                ("Series", "Refitted", "Start-up, s", "First run, s", "Rerun, s", "Share, start-up aside"),
                rerun(folder, given.series, given.workers),
            )


if __name__ == "__main__":
    main()
