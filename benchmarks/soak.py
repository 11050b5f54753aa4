"""Kill runs at random moments, all on one output folder, and check after each that `latest/` is one whole run.

A run is forked from a process that has done its imports, and fits with a stand-in and no workers, so that nearly all
of its life is spent on the output.
"""

import json
import multiprocessing
import random
import statistics
import time
from collections import Counter, deque
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks import harness
from knotwise.batch import execution
from knotwise.config.settings import Settings
from knotwise.jobs.run import run_job
from tests.batch.stand_in import NoWorkers, StandIn, job, series


def one_night(settings: Settings) -> None:
    execution.LocalBackend = NoWorkers
    run_job(settings, StandIn)


def whole_run_in(latest: Path, lengths: dict[str, int]) -> str:
    """Read it as a dashboard would, by listing the folders. `lengths` has the rows of each input."""
    manifest = json.loads((latest / "manifest.json").read_text())
    if manifest["rows"]["fitted"] != lengths[manifest["settings"]["input"]["path"]]:
        raise SystemExit(f"The fitted values in {latest} are not those of its input.")
    for table, rows in manifest["rows"].items():
        parts = [pq.ParquetFile(part, page_checksum_verification=True).read() for part in (latest / table).iterdir()]
        if [run_id for part in parts for run_id in part["run_id"].to_pylist()] != [manifest["run_id"]] * rows:
            raise SystemExit(f"{latest / table} is torn.")
    return manifest["run_id"]


def soak(folder: Path, kills: int, seed: int) -> Counter[str]:
    """How the runs ended. The inputs take turns, and share a series so that there is something to reuse."""
    forking, chance = multiprocessing.get_context("forkserver"), random.Random(seed)
    forking.set_forkserver_preload(["benchmarks.harness", "tests.batch.sabotage", "pandas"])
    nights, lengths = [], {}
    for length in (24, 25, 26):
        (own := folder / str(length)).mkdir()
        panel = [series("a", length, bend_at=2018), series("b")]
        nights.append(job(own, panel, str(folder / "out"), output={"keep_runs": 1, "tables": ["fitted", "alerts"]}))
        lengths[nights[-1].input.path] = length + 24

    ends: Counter[str] = Counter()
    durations: deque[float] = deque(maxlen=5)
    latest = None
    while ends["old"] + ends["new"] < kills:
        process = forking.Process(target=one_night, args=(chance.choice(nights),))
        process.start()
        start = time.perf_counter()
        # Every tenth run is left alone, to show that it can recover and how long a run takes.
        is_spared = ends.total() % 10 == 0
        process.join(None if is_spared else chance.uniform(0, statistics.median(durations)))
        if is_spared:
            durations.append(time.perf_counter() - start)
        process.kill()
        process.join()
        if process.exitcode > 0:
            raise SystemExit("A run failed on what an earlier one had left.")
        before, latest = latest, whole_run_in(folder / "out" / "latest", lengths)
        ends["finished" if process.exitcode == 0 else "old" if latest == before else "new"] += 1
    return ends


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--kills", type=int, default=1000)
    flags.add_argument("--seed", type=int, default=0)
    given = flags.parse_args()
    with harness.scratch() as folder:
        ends = soak(folder, given.kills, given.seed)
    harness.print_table(
        "Runs after which every table was whole",
        ("Killed before publishing", "Killed after publishing", "Finished"),
        [(ends["old"], ends["new"], ends["finished"])],
    )


if __name__ == "__main__":
    main()
