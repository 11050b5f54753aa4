"""What the benchmarks share: their flags, timing the whole command, running the peers and printing tables."""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl
import psutil

REPOSITORY = Path(__file__).parents[1]
PEERS = Path(__file__).parent / "peers"
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "POLARS_MAX_THREADS"), "1"
)
_POLL_SECONDS = 0.05


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    """The most resident memory at any sample, summed over the process and its descendants."""


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    flags.add_argument("--peer-python", default=sys.executable, help="the interpreter that has the peers")
    flags.add_argument(
        "--data", type=Path, default=os.environ.get("REFERENCE_DATA_DIR"), help="the folder that holds panels/"
    )
    return flags


def real_panel(data: Path | None, name: str) -> Path:
    paths = [data / folder / f"{name}.parquet" for folder in ("panels", "business", "grouped")] if data else []
    for path in filter(Path.is_file, paths):
        return path
    raise SystemExit(f"This needs {name}.parquet, in a folder of --data or REFERENCE_DATA_DIR.")


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="knotwise-benchmark-") as folder:
        yield Path(folder)


def environment(checkout: Path) -> dict[str, str]:
    """For a process on one thread that imports knotwise from a checkout."""
    return os.environ | _ONE_THREAD | {"PYTHONPATH": str(checkout.absolute() / "pipeline")}


def measure(command: Sequence[str | Path], cores: int | None = None) -> Usage:
    """Run a command to its end, held to `cores` cores where the system allows that. A failure ends the benchmark."""
    with tempfile.TemporaryFile("w+") as log:
        with _held_to(cores):
            start = time.perf_counter()
            process = psutil.Popen([str(part) for part in command], stdout=log, stderr=log)
        peak = 0
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(_POLL_SECONDS)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{' '.join(map(str, command))} ended with status {process.returncode}:\n{log.read()}")
    return Usage(seconds, peak)


@contextlib.contextmanager
def _held_to(cores: int | None) -> Iterator[None]:
    """Children that start in this block inherit the limit."""
    if cores is None or not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-cores:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def run_knotwise(
    source: Path, output: Path, settings: dict[str, object] | None = None, cores: int = 1, command: str = "run"
) -> Usage:
    """Time the whole command, reusing no earlier result. `settings` has dotted keys, as in {"model.knots": 2}."""
    chosen = {"run.workers": cores, "run.incremental": False, **(settings or {})}
    flags = [part for key, value in chosen.items() for part in ("--set", f"{key}={json.dumps(value)}")]
    return measure([sys.executable, "-m", "knotwise", command, source, "--out", output, *flags], cores)


def read_table(output: Path, table: str) -> pl.DataFrame:
    return pl.read_parquet(sorted((output / "latest" / table).glob("*.parquet")), glob=False)


def run_peer(name: str, rows: pl.DataFrame, python: str = sys.executable) -> pl.DataFrame:
    """A row per series with the `seconds` of its bare fit on one thread, and whatever else the peer reports.

    `rows` has `series_id`, `position` and `value`. The names are those of peers/fit.py and, after "r:", of peers/fit.R.
    """
    with scratch() as folder:
        rows.write_csv(folder / "in.csv")
        program = ["Rscript", PEERS / "fit.R", name[2:]] if name.startswith("r:") else [python, PEERS / "fit.py", name]
        try:
            done = subprocess.run(
                [*program, folder / "in.csv", folder / "out.csv"],
                env=os.environ | _ONE_THREAD,
                capture_output=True,
                text=True,
            )
        except FileNotFoundError:
            raise SystemExit(f"{program[0]} is not installed; see benchmarks/README.md.") from None
        if done.returncode:
            raise SystemExit(f"{done.stderr}\nThe peer {name} failed; benchmarks/README.md says how to install it.")
        return pl.read_csv(
            folder / "out.csv", null_values="NA", infer_schema_length=None, schema_overrides={"series_id": pl.String}
        )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it has been measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
