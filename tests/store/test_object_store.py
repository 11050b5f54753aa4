import itertools
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import knotwise
from knotwise.batch import execution
from knotwise.exceptions import ConfigError, RunError
from knotwise.jobs.run import run_job
from knotwise.store import lock
from knotwise.store.folder import Folder
from knotwise.store.manifest import read_manifest, write_manifest
from knotwise.store.output import Output
from knotwise.store.run import open_run
from knotwise.views.tables import Tables
from tests.batch.stand_in import NoWorkers, StandIn, job, plain_series, series, tables_of, wait_until

moto_server = pytest.importorskip("moto.server")
TABLES = {"tables": ["fitted", "alerts"]}


@pytest.fixture(scope="module")
def endpoint():
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "127.0.0.1:{1}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def url(endpoint, monkeypatch):
    """An output in a new bucket, named by a URL that carries credentials."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    bucket = f"bucket-{os.urandom(4).hex()}"
    query = f"endpoint_override={endpoint}&scheme=http&region=us-east-1&allow_bucket_creation=true"
    url = f"s3://dummy:hunter2@{bucket}/out?{query}"
    Folder.at(url).storage.create_dir(bucket)
    return url


def run_ids_in(table):
    parts = [pq.read_table(pa.BufferReader(table.read(name)), columns=["run_id"]) for name in table.files()]
    return pa.concat_tables(parts)["run_id"].to_pylist()


def test_runs_in_an_object_store_are_reused_pruned_and_keep_no_secrets(run, url, monkeypatch):
    root, panel = Folder.at(url), plain_series(8)
    first = run(panel, out=url, output=TABLES).run.manifest["run_id"]
    (root / "runs" / first).write("notes.txt", b"mine")
    monkeypatch.setattr(execution, "LocalBackend", NoWorkers)
    summary = run([*panel[:6], series("new")], out=url, output=TABLES | {"keep_runs": 1})

    assert summary.run.manifest["series"]["reused"] == 6
    assert summary.run.scan("alerts").collect()["first_run_id"].to_list() == [first]
    assert tables_of(open_run(url)) == tables_of(run(out="local", output=TABLES).run)
    assert run_ids_in(root / "latest" / "fitted") == [summary.run.manifest["run_id"]] * 7 * 24
    assert ((root / "runs" / first).files(), (root / "runs" / first).folders()) == (["notes.txt"], [])
    assert "hunter2" not in f"{summary} {summary!r} {(root / 'latest').read('manifest.json').to_pybytes()}"


@pytest.fixture
def plain_root(tmp_path, endpoint, url, monkeypatch, no_workers):
    """The same output, reached through the environment."""
    environment = {"ENDPOINT_URL_S3": f"http://{endpoint}", "ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy"}
    for name, value in environment.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setattr(StandIn, "notes", tmp_path)
    return Folder.at(str(Folder.at(url)))


def test_input_and_output_can_both_be_plain_urls(tmp_path, plain_root):
    job(tmp_path, [series("a")])
    plain_root.write("panel.parquet", (tmp_path / "panel.parquet").read_bytes())
    run_job(job(tmp_path, out=f"{plain_root}/", input={"path": f"{plain_root}/panel.parquet"}, output=TABLES), StandIn)
    assert open_run(f"{plain_root}/latest/").scan("fitted").collect().height == 24


def test_the_plots_of_interventions_are_replaced_with_their_tables(url):
    panel = pl.concat(series(name) for name in "abcd")
    for name in ("first", "second"):
        rows = {"name": [name], "series_id": ["a"], "start": [panel["time"][20]]}
        found = knotwise.impact(panel, rows, output={"path": url})
    assert (Folder.at(url) / "impact" / "plots").files() == [f"{found.manifest['run_id']}-plot-001-second.png"]
    assert len([path for path in Folder.at(url).files_below() if path.endswith(".png")]) == 2


def test_the_report_opens_in_a_browser_and_small_files_take_one_request(run, plain_root):
    run([series("a")], out=str(plain_root), output={"tables": ["series"], "report": True})

    def headers(name):
        with plain_root.storage.open_input_stream(plain_root.path_of("latest", name)) as stream:
            return stream.metadata()

    assert headers("report.html")["Content-Type"].startswith(b"text/html")
    assert b"-" not in headers("manifest.json")["ETag"]  # That of a multipart upload ends in its number of parts.


def test_a_write_that_the_store_refuses_is_an_error_though_it_is_sent_late(plain_root):
    with pytest.raises(OSError, match="NO_SUCH_BUCKET"):
        Folder.at("s3://absent/out").write("a", b"a")


def test_filters_that_polars_hands_to_pyarrow_keep_null_and_quoted_ids(run, plain_root):
    panel = [series(name).with_columns(part=pl.lit(part, pl.Int64)) for name, part in (("'a\"\\", 1), ("b", None))]
    tables = Tables(run(panel, out=str(plain_root), input={"id": ["series_id", "part"]}, output=TABLES).run)
    ids = tables.scan("series").select(tables.ids).collect()
    assert [tables.rows_of("fitted", one).collect().height for one in ids.iter_slices(1)] == [24, 24]


def test_a_manifest_that_is_replaced_while_it_is_read_is_read_again(url, monkeypatch):
    root, newer = Folder.at(url), {"format_version": 1, "run_id": "20260101T000000000Z-abcd"}
    root.write("manifest.json", b"{}")

    def read_while_replaced(folder, name):
        monkeypatch.setattr(Folder, "read", read)
        with folder.storage.open_input_file(folder.path_of(name)) as file:
            write_manifest(folder, newer)
            return file.read_buffer()

    read = Folder.read
    monkeypatch.setattr(Folder, "read", read_while_replaced)
    assert read_manifest(root) == newer


@pytest.mark.usefixtures("no_workers")
def test_the_run_that_the_manifest_names_is_whole_at_every_write(run, url, monkeypatch):
    latest, output, named = Folder.at(url) / "latest", {"tables": ["series"], "keep_runs": 1}, []
    run(plain_series(2), out=url, output=output)

    def checked(change):
        def change_and_check(*arguments):
            change(*arguments)
            manifest = json.loads(latest.read("manifest.json").to_pybytes())
            assert set(manifest["files"]["series"]) <= set((latest / "series").files())
            named.append(manifest["run_id"])

        return change_and_check

    for method in ("write", "delete"):
        monkeypatch.setattr(Folder, method, checked(getattr(Folder, method)))
    run(plain_series(3), out=url, output=output)
    assert len(set(named)) == 2


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize(
    "theirs", ["manifest.json", "report.html", "orders/part-00000.parquet", "series/part-00000.parquet", "a/b/c.csv"]
)
def test_someone_elses_latest_is_refused_and_left_alone(run, url, theirs):
    latest = Folder.at(url) / "latest"
    latest.write(theirs, b"{}")
    with pytest.raises(ConfigError, match="was not written by knotwise"):
        run([series("a")], out=url)
    assert latest.read(theirs).to_pybytes() == b"{}"


@pytest.mark.usefixtures("no_workers")
def test_parts_that_others_add_to_latest_outlast_a_run(run, url):
    latest, output = Folder.at(url) / "latest", {"tables": ["series"], "keep_runs": 1}
    run([series("a")], out=url, output=output)
    for table in ("orders", "series"):
        (latest / table).write("part-00000.parquet", b"mine")
    run(out=url, output=output)
    assert [len((latest / table).files()) for table in ("orders", "series")] == [1, 2]


def test_a_first_publication_that_was_cut_short_is_cleared_away(url):
    latest = Folder.at(url) / "latest"
    latest.write("series/20260101T000000000Z-abcd-part-00000.parquet", b"ours")
    latest.write("report.html", b"ours")
    for _ in range(2):
        with Output(url).claimed():
            assert latest.files() == (latest / "series").files() == []


def test_a_latest_that_was_uploaded_from_a_disk_is_refused_and_left_alone(url):
    latest, files = Folder.at(url) / "latest", {"series": ["part-00000.parquet"]}
    write_manifest(latest, {"format_version": 1, "run_id": "20260101T000000000Z-abcd", "files": files})
    latest.write("series/part-00000.parquet", b"copied")
    with pytest.raises(ConfigError, match="copied"), Output(url).claimed():
        pass
    assert (latest / "series").files() == files["series"]


def test_of_runs_that_start_together_one_gets_the_lease(url, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.3)
    root, refused = Folder.at(url), []

    def contend(_):
        try:
            with lock.locked(root, root):
                wait_until(lambda: len(refused) == 2, seconds=30)
        except RunError as error:
            refused.append(str(error))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(contend, range(3)))
    assert all("Another run is writing" in message for message in refused)
    assert (root / "leases").files() == []


def test_a_dead_runs_lease_blocks_nobody(url, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.01)
    root = Folder.at(url)
    (root / "leases").write("dead.json", json.dumps({"host": "elsewhere", "pid": 1}).encode())
    with lock.locked(root, root) as check:
        check()
        assert "dead.json" not in (root / "leases").files()


def test_a_live_lease_is_kept_though_its_process_cannot_be_seen_on_this_host(url, monkeypatch):
    """As from a container that shares the host's name, but not its process ids."""
    root, renewals = Folder.at(url), itertools.count()
    with subprocess.Popen([sys.executable, "-c", ""]) as unseen:
        holder = {"host": socket.gethostname(), "pid": unseen.pid}

    def renew(_=None):
        (root / "leases").write("live.json", json.dumps(holder | {"renewed": next(renewals)}).encode())

    renew()
    monkeypatch.setattr(lock, "time", SimpleNamespace(sleep=renew, time_ns=lambda: 0))
    with pytest.raises(RunError, match="Another run is writing"), lock.locked(root, root):
        pass
    assert (root / "leases").files() == ["live.json"]


def test_a_run_whose_lease_was_taken_cannot_publish(url):
    root = Folder.at(url)
    with lock.locked(root, root) as check:
        (root / "leases").delete(*(root / "leases").files())
        with pytest.raises(RunError, match="took over"):
            check()
