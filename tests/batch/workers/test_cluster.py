import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from knotwise.exceptions import RunError
from tests.batch.stand_in import noted, plain_series, series, tables_of, wait_until

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_workers")


def kill_tree(root):
    with suppress(psutil.NoSuchProcess):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, started as the manual says. Yields the address and the workers' processes."""
    contact = tmp_path / "scheduler.json"
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    ]
    worker = ["worker", "--nthreads", "1", "--local-directory", tmp_path]
    processes = [
        psutil.Popen([sys.executable, "-m", "dask", *command, *shared], stderr=subprocess.DEVNULL)
        for command in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        yield json.loads(contact.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            kill_tree(process)
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_tables_of_a_local_run(run, tmp_path, cluster):
    address, workers = cluster
    panel = [*plain_series(30), series("s010_gate"), series("s025_gate")]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, panel, run={"backend": "dask", "scheduler": address})
        try:
            wait_until(lambda: running.done() or len(noted(tmp_path, "waiting")) == 2)
            kill_tree(workers[0])
        finally:
            (tmp_path / "cured").touch()
        published = running.result().run

    assert len(set(noted(tmp_path, "waiting"))) == 2
    assert tables_of(published) == tables_of(run(out="local").run)
    survivors = [child.pid for child in workers[1].children(recursive=True)]
    assert not set(map(int, noted(tmp_path, "waiting"))) & set(survivors)


def test_a_local_cluster_catches_a_hang(run):
    published = run([*plain_series(20), series("hang")], run={"backend": "dask", "series_timeout": 0.5}).run
    assert (published.manifest["statuses"]["ok"], published.manifest["statuses"]["timeout"]) == (20, 1)


def test_a_bad_scheduler_address_is_named(run):
    with pytest.raises(RunError, match=r"run\.scheduler"):
        run(plain_series(2), run={"backend": "dask", "scheduler": "nonsense://127.0.0.1:1"})


@pytest.fixture
def empty_cluster():
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        yield cluster


def test_a_cluster_that_starts_workers_only_for_waiting_tasks_gets_them(run, empty_cluster, monkeypatch):
    monkeypatch.setattr("knotwise.batch.workers.cluster.DESERTED_SECONDS", 20)
    empty_cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
    published = run(plain_series(3), run={"backend": "dask", "scheduler": empty_cluster.scheduler_address}).run
    assert published.manifest["statuses"]["ok"] == 3


def test_a_cluster_that_stays_empty_is_named(run, empty_cluster, monkeypatch):
    monkeypatch.setattr("knotwise.batch.workers.cluster.DESERTED_SECONDS", 0.1)
    with pytest.raises(RunError, match=r"no workers.*Start"):
        run(plain_series(3), run={"backend": "dask", "scheduler": empty_cluster.scheduler_address})


def test_a_lost_result_is_not_waited_on_while_other_chunks_need_handing_out(run, empty_cluster, monkeypatch):
    """Dask takes the news of a lost result for the end of its future. Here the first is lost until the last is sent."""
    empty_cluster.scale(1)
    empty_cluster.wait_for_workers(1)
    submit, result, futures = distributed.Client.submit, distributed.Future.result, []

    def submit_and_lose(client, *arguments, **options):
        futures.append(submit(client, *arguments, **options))
        state = futures[0]._state
        if len(futures) == 1:
            wait_until(futures[0].done)
            state.lose()
        elif len(futures) == 8:
            client.loop.add_callback(state.finish)
        return futures[-1]

    def result_unless_lost(future, timeout=None):
        assert future.status != "lost"
        return result(future, timeout)

    monkeypatch.setattr(distributed.Client, "submit", submit_and_lose)
    monkeypatch.setattr(distributed.Future, "result", result_unless_lost)
    published = run(plain_series(8), run={"backend": "dask", "scheduler": empty_cluster.scheduler_address}).run
    assert published.manifest["statuses"]["ok"] == len(futures) == 8
