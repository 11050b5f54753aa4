"""Real worker processes, and what becomes of a run when they hang or die."""

import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import joblib
import psutil
import pytest

from knotwise.batch.workers import notes
from knotwise.batch.workers.lane import Lane, head_start
from knotwise.batch.workers.pool import LocalBackend, WorkerPool
from knotwise.exceptions import RunError
from knotwise.inputs.source import open_source
from knotwise.jobs.in_memory import fit_source
from knotwise.jobs.run import run_job
from tests.batch.sabotage import NeedsTwoCompilers, die_while_answering
from tests.batch.stand_in import NoWorkers, StandIn, job, noted, plain_series, series, tables_of, wait_until


def test_two_workers_give_the_tables_of_one(run, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, [*plain_series(60), series("s000_gate"), series("s059_gate")], run={"workers": 2})
        try:
            wait_until(lambda: running.done() or len(noted(tmp_path, "waiting")) == 2)
            commands = [" ".join(psutil.Process(int(pid)).cmdline()) for pid in noted(tmp_path, "waiting")]
        finally:
            (tmp_path / "cured").touch()
        two = running.result().run
    assert ["joblib.externals.loky" in command for command in commands] == [True, True]
    assert not any(psutil.pid_exists(int(pid)) for pid in noted(tmp_path, "workers"))
    assert two.manifest["statuses"]["ok"] == 62
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("knotwise.batch.execution.LocalBackend", NoWorkers)
        assert tables_of(two) == tables_of(run(out="one").run)


@pytest.mark.parametrize("in_memory", [False, True])
def test_even_one_series_is_compiled_for_by_two_workers_off_the_clock(tmp_path, caplog, monkeypatch, in_memory):
    caplog.set_level(logging.INFO, "knotwise")
    monkeypatch.setattr(notes, "PROGRESS_SECONDS", 0)
    settings = job(tmp_path, [series("a")], run={"workers": 2, "series_timeout": 0.3})
    if in_memory:
        fitted = fit_source(open_source(settings.input), settings, NeedsTwoCompilers)
    else:
        fitted = run_job(settings, NeedsTwoCompilers).run
    assert fitted.manifest["statuses"]["ok"] == 1
    assert caplog.text.count(notes.COMPILING) == caplog.text.count("A warning from a worker") == 1
    assert "Kernels compiled so far: 2" in caplog.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", ["task", "result"])
def test_a_worker_that_dies_in_the_middle_of_a_message_is_lost_and_not_waited_for(way, monkeypatch):
    """As in a slim image, which has no pgrep."""
    monkeypatch.setenv("PATH", "")
    threads, lane = set(threading.enumerate()), Lane()
    pid = lane.submit(os.getpid).result()
    if way == "task":
        psutil.Process(pid).suspend()
        future = lane.submit(len, bytes(1 << 24))
        psutil.Process(pid).kill()
    else:
        future = lane.submit(die_while_answering)
    assert isinstance(future.exception(timeout=30), BrokenExecutor)
    assert lane.end() == -signal.SIGKILL
    wait_until(lambda: set(threading.enumerate()) <= threads, seconds=10)


def test_a_worker_that_was_idle_for_long_leaves_and_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr("knotwise.batch.workers.lane.IDLE_SECONDS", 0.5)
    heard = []
    pool = WorkerPool(StandIn(job(tmp_path)), heard.append)
    pool.grow_to(1)
    [first] = pool._workers
    wait_until(lambda: not first.is_alive())
    pool.precompile()
    pool.dismiss()
    assert first not in pool._workers
    assert heard == []


def test_a_hang_or_a_crash_costs_only_its_series_even_with_one_worker(run):
    panel = [*plain_series(40), series("s000_crash"), series("s001_hang"), series("s002_unlucky")]
    published = run(panel, run={"series_timeout": 1}).run

    lost = [row for row in tables_of(published)["series"] if row[1] != "ok"]
    assert [row[:2] for row in lost] == [("s000_crash", "failed"), ("s001_hang", "timeout")]
    assert "signal 9" in lost[0][2]
    assert "run.series_timeout" in lost[1][2]
    assert published.manifest["rows"]["fitted"] == 41 * 24


def test_the_culprit_is_found_among_reused_series_too(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("knotwise.batch.execution.LocalBackend", NoWorkers)
        run(plain_series(30))
    published = run([*plain_series(30), series("s003_hang"), series("s002_new")], run={"series_timeout": 0.5}).run
    assert [row[:2] for row in tables_of(published)["series"] if row[1] != "ok"] == [("s003_hang", "timeout")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("first", "timeout"), [("a_hang", 0.2), ("a_fail", 300)])
def test_a_run_that_cannot_be_saved_stops_at_once(run, tmp_path, first, timeout):
    with pytest.raises(RunError, match="max_failed_fraction"):
        run([series(first), *(series(f"hang{i}") for i in range(3))], run={"series_timeout": timeout, "workers": 2})
    assert len(noted(tmp_path, "hanging")) <= 2
    assert not any(psutil.pid_exists(int(pid)) for pid in noted(tmp_path, "workers"))


def test_a_kernel_compiled_in_the_middle_of_a_series_is_off_the_clock_too(run, tmp_path):
    (tmp_path / "uses numba").touch()
    assert run([series("late_kernel")], run={"series_timeout": 0.4}).run.manifest["statuses"]["ok"] == 1


@pytest.mark.parametrize("has_file", [True, False], ids=["script", "notebook"])
def test_a_caller_needs_no_main_guard_and_its_workers_have_one_thread(tmp_path, has_file):
    """A notebook's code has no file, and its output has no descriptor."""
    job(tmp_path, plain_series(4))
    script = tmp_path / "script.py"
    script.write_text(
        "from pathlib import Path\n"
        "from knotwise.jobs import in_memory\n"
        "from knotwise.inputs.source import open_source\n"
        "from tests.batch.stand_in import StandIn, job\n"
        "in_memory.SLOW_ROWS_IN_PROCESS = 0\n"
        "import io, sys\n"
        "sys.stdout = io.StringIO()\n"
        "settings = job(Path.cwd())\n"
        "print(in_memory.fit_source(open_source(settings.input), settings, StandIn).manifest['rows']['fitted'])\n"
        "sys.__stdout__.write(sys.stdout.getvalue())\n"
    )
    command = [sys.executable, *([script] if has_file else ["-c", script.read_text()])]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (finished.stdout, finished.stderr) == (f"{4 * 24}\n", "")
    assert set(noted(tmp_path, "threads")) == {"1 1"}


def test_what_python_prints_as_it_starts_does_not_disturb_a_worker(run, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert run(plain_series(2)).run.manifest["statuses"]["ok"] == 2


def test_a_worker_started_ahead_is_the_first_to_be_used_and_is_never_left_behind(run, tmp_path):
    def started_ahead():
        return {
            child.pid for child in psutil.Process().children() if "popen_loky" in " ".join(child.cmdline())
        } - before

    before = {child.pid for child in psutil.Process().children()}
    with head_start():
        ahead = started_ahead()
        run(plain_series(2))
    assert set(map(int, noted(tmp_path, "workers"))) == ahead
    with head_start():
        assert started_ahead()
    assert not started_ahead()


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_in_making_tasks_gets_through_joblib_whatever_the_caller_configured(tmp_path, monkeypatch, workers):
    def tasks():
        yield from range(9)
        raise OSError("the spool is unreadable")

    monkeypatch.setattr(WorkerPool, "complete", lambda pool, task: task)
    backend = LocalBackend(StandIn(job(tmp_path, run={"workers": workers})))
    with joblib.parallel_config(backend="loky", n_jobs=3), pytest.raises(OSError, match="spool"):
        list(backend.complete(tasks()))
