"""Whatever happens to the job's own process, `latest/` is one whole run and the next job recovers."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal

import polars as pl
import psutil
import pytest

from benchmarks import soak
from knotwise.exceptions import RunError
from knotwise.store.run import open_run
from tests.batch import sabotage
from tests.batch.stand_in import job, noted, plain_series, series, start, tables_of, wait_until

pytestmark = pytest.mark.usefixtures("no_workers")


def whole_run_in(latest):
    """Read it as a dashboard would, by listing the folders."""
    manifest = json.loads((latest / "manifest.json").read_text())
    for name, rows in manifest["rows"].items():
        assert pl.read_parquet(latest / name)["run_id"].to_list() == [manifest["run_id"]] * rows
    return manifest["run_id"]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("fault", "links"), [("kill", True), ("full disk", True), ("kill", False), ("full disk", False)]
)
def test_a_fault_at_every_step_leaves_one_whole_run(run, tmp_path, fault, links):
    forking = multiprocessing.get_context("forkserver")
    forking.set_forkserver_preload(["tests.batch.sabotage", "pandas"])
    output = {"keep_runs": 1, "tables": ["alerts"]}
    old = run([series("a", bend_at=2018)], output=output).run.manifest["run_id"]
    out, latest = tmp_path / "out", tmp_path / "out" / "latest"
    shutil.copytree(out, tmp_path / "before", symlinks=links)
    shutil.copytree(out, tmp_path / "fresh", symlinks=True)
    expected = tables_of(run([series("a", 25, bend_at=2019)], output=output, out="fresh").run)

    seen = []
    for nth in itertools.count(1):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "before", out, symlinks=True)
        process = forking.Process(target=sabotage.run_until, args=(job(tmp_path, output=output), fault, nth, links))
        process.start()
        process.join()
        if process.exitcode == sabotage.UNTOUCHED:
            break
        seen.append("absent" if not latest.exists() else "old" if whole_run_in(latest) == old else "new")
        if fault == "kill":
            assert process.exitcode == -signal.SIGKILL
        else:
            assert process.exitcode == (sabotage.REFUSED if seen[-1] == "old" else sabotage.SURVIVED)

        recovered = run(output=output).run
        assert tables_of(recovered) == expected
        assert recovered.scan("alerts").collect()["first_run_id"].to_list() == [old]
        assert [path.name for path in (out / "runs").iterdir()] == [whole_run_in(latest)]
    assert min(seen.count("old"), seen.count("new")) >= 5
    assert seen.count("absent") == (fault == "kill" and not links)


@pytest.mark.parametrize("stop", ["SIGKILL", "SIGTERM", "Ctrl-C"])
def test_a_stopped_job_leaves_no_workers_and_no_lock_and_the_next_resumes(run, tmp_path, stop):
    old = run([series("a")]).run.manifest["run_id"]
    process = start(
        job(tmp_path, [*plain_series(11), series("z_gate" if stop == "Ctrl-C" else "z_hang")]), start_new_session=True
    )
    try:
        wait_until(lambda: len(list(tmp_path.glob("out/.knotwise/**/0*.arrow"))) == 1 + 11)
        wait_until(lambda: noted(tmp_path, "hanging") or noted(tmp_path, "waiting"))
        with pytest.raises(RunError, match="Another run is writing"):
            run()
        children = psutil.Process(process.pid).children(recursive=True)
        if stop == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.send_signal(getattr(signal, stop))
        _, errors = process.communicate(timeout=20)
    finally:
        process.kill()
    wait_until(lambda: all(map(is_gone, children)), seconds=20)
    assert process.returncode != 0
    assert "Traceback" not in errors
    assert "Warning" not in errors or stop == "SIGKILL"  # loky then says that it has cleared up.
    assert whole_run_in(tmp_path / "out" / "latest") == old

    (tmp_path / "cured").touch()
    resumed = run().run
    assert resumed.manifest["series"]["reused"] == 11
    assert tables_of(resumed) == tables_of(run(out="fresh").run)


def test_a_write_that_fails_in_a_worker_publishes_nothing(run, tmp_path):
    old = run([series("a")]).run.manifest["run_id"]
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    process = start(job(tmp_path, [series("long", 5000)]), small_files)
    assert "RunError: A worker could not read or write its files" in process.communicate()[1]
    assert open_run(tmp_path / "out").manifest["run_id"] == whole_run_in(tmp_path / "out" / "latest") == old


def test_runs_that_are_killed_at_random_moments_tear_no_table(tmp_path):
    ends = soak.soak(tmp_path, kills=10, seed=0)
    assert ends["old"] + ends["new"] == 10
    next((tmp_path / "out" / "latest" / "fitted").iterdir()).unlink()
    with pytest.raises(SystemExit, match="torn"):
        soak.whole_run_in(
            tmp_path / "out" / "latest", {str(tmp_path / f"{n}/panel.parquet"): n + 24 for n in (24, 25, 26)}
        )
