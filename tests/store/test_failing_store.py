"""S3 on a bad night: a mock on loopback, behind a layer that fails, stalls and counts."""

import gzip
import io
import os
import random
import threading
import time

import deltalake
import numpy as np
import polars as pl
import pytest

from knotwise.config.input import InputSettings
from knotwise.exceptions import RunError
from knotwise.inputs import filesystems
from knotwise.inputs.databases import lakehouse
from knotwise.inputs.formats import files
from knotwise.inputs.source import open_source
from knotwise.jobs.run import run_job
from knotwise.store.folder import Folder
from tests.batch.stand_in import StandIn, job, plain_series, tables_of
from tests.inputs.databases.test_lakehouse import iceberg

moto_app = pytest.importorskip("moto.moto_server.werkzeug_app")
serving = pytest.importorskip("werkzeug.serving")

SLOW_DOWN = f"<Error><Code>SlowDown</Code><Message>Reduce your rate.</Message><HostId>{'x' * 200}</HostId></Error>"


class Store:
    def __init__(self):
        self.app = moto_app.DomainDispatcherApplication(moto_app.create_backend_app)
        self.requests, self.failures = [], 0
        self.fails = lambda method, path: False

    def __call__(self, request, respond):
        self.requests.append(asked := (request["REQUEST_METHOD"], request["PATH_INFO"]))
        if not self.fails(*asked):
            return self.app(request, respond)
        self.failures += 1
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond("503 Slow Down", [("Content-Type", "application/xml"), ("Content-Length", str(len(SLOW_DOWN)))])
        return [b"" if asked[0] == "HEAD" else SLOW_DOWN.encode()]


@pytest.fixture
def store(monkeypatch):
    store = Store()
    server = serving.make_server("127.0.0.1", 0, store, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    address, bucket = f"127.0.0.1:{server.port}", f"bucket-{os.urandom(4).hex()}"
    environment = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "EC2_METADATA_DISABLED": "true"}
    for name, value in (environment | {"ENDPOINT_URL_S3": f"http://{address}"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    query = f"endpoint_override={address}&scheme=http&region=us-east-1&allow_bucket_creation=true"
    store.root, store.with_options = Folder.at(f"s3://{bucket}/x"), Folder.at(f"s3://dummy:dummy@{bucket}/x?{query}")
    store.with_options.storage.create_dir(bucket)
    yield store
    server.shutdown()
    server.server_close()


def as_parquet(frame):
    frame.write_parquet(sink := io.BytesIO())
    return sink.getvalue()


def rows_at(location):
    return pl.concat(open_source(InputSettings(path=str(location))).batches())


@pytest.mark.usefixtures("no_workers")
def test_two_nights_survive_a_tenth_of_all_requests_failing(run, tmp_path, store, monkeypatch):
    panel, output = plain_series(3), {"tables": ["alerts"], "keep_runs": 1}
    expected = tables_of(run(panel, output=output).run)
    for number, one in enumerate(panel):
        (store.root / "in").write(f"{number}.parquet", as_parquet(one))
    monkeypatch.setattr(StandIn, "notes", tmp_path)
    chance = random.Random(0)
    store.fails = lambda *_: chance.random() < 0.1
    settings = job(tmp_path, out=f"{store.root}/out", input={"path": f"{store.root}/in"}, output=output)
    for reused in (0, 3):
        published = run_job(settings, StandIn).run
        assert published.manifest["series"]["reused"] == reused
        assert tables_of(published) == expected
    assert store.failures > 20


@pytest.mark.parametrize("root", ["root", "with_options"])
def test_a_few_bytes_are_read_though_every_request_fails_three_times(store, root):
    folder = getattr(store, root)
    store.fails = lambda *_: len(store.requests) % 4 != 0
    folder.write("lease.json", b"{}")
    assert folder.read("lease.json").to_pybytes() == b"{}"
    with folder.filesystem.open_input_file(folder.path_of("lease.json")) as file:
        assert file.read(1) == b"{"


def test_a_large_upload_is_made_again_if_its_completion_is_in_doubt(store, monkeypatch):
    monkeypatch.setattr(filesystems, "ATTEMPTS", 0)
    store.fails = lambda method, _: method == "POST" and [each for each, _ in store.requests].count("POST") == 2
    store.root.write("large", content := bytes(11 << 20))
    assert store.root.read("large").to_pybytes() == content
    assert store.failures == 1


def test_a_slow_first_byte_is_waited_for(store):
    store.root.write("a", b"late")
    store.requests.clear()
    store.fails = lambda method, _: method == "GET" and time.sleep(7)
    assert store.root.read("a").to_pybytes() == b"late"
    assert [method for method, _ in store.requests] == ["HEAD", "GET"]


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize("failing", ["HEAD", "GET", "PUT"])
def test_a_store_that_stays_down_is_a_failed_run_and_not_a_wrong_input(tmp_path, store, monkeypatch, failing):
    store.root.write("in.parquet", as_parquet(plain_series(1)[0]))
    monkeypatch.setattr(filesystems, "ATTEMPTS", 2)
    store.fails = lambda method, _: method == failing
    with pytest.raises(RunError, match="Check the network"):
        run_job(job(tmp_path, out=f"{store.root}/out", input={"path": f"{store.root}/in.parquet"}), StandIn)


@pytest.mark.parametrize("failing", ["", ".json", ".parquet"])
@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_so_is_a_lakehouse_table_in_such_a_store(tmp_path, store, monkeypatch, kind, failing):
    location, options = f"{store.root}/lake", lakehouse._delta_options
    if kind == "delta":
        deltalake.write_deltalake(tmp_path, plain_series(1)[0].to_arrow())
        for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
            (store.root / "lake").write(path.relative_to(tmp_path).as_posix(), path.read_bytes())
    else:  # The writer's own client would look the bucket's region up elsewhere.
        monkeypatch.setattr("pyiceberg.io.pyarrow.PyArrowFileIO._initialize_s3_fs", lambda *_: store.root.storage)
        location, _ = iceberg(tmp_path / "catalog", location, **{"py-io-impl": "pyiceberg.io.pyarrow.PyArrowFileIO"})
    monkeypatch.setattr(filesystems, "ATTEMPTS", 1)
    monkeypatch.setattr(lakehouse, "_delta_options", lambda location: options(location) | {"max_retries": "1"})
    store.fails = lambda _, path: path.endswith(failing)
    with pytest.raises(RunError, match="Check the network"):
        rows_at(location)


@pytest.mark.parametrize("form", ["csv", "csv.gz", "parquet"])
def test_a_large_file_takes_few_requests_and_may_lose_some(store, monkeypatch, form):
    monkeypatch.setattr("knotwise.inputs.locations.REQUEST_BYTES", 0)
    frame = pl.DataFrame({"time": np.arange(50_000), "value": np.random.default_rng(0).normal(size=50_000)})
    text = frame.write_csv().encode()
    store.root.write(f"a.{form}", {"csv": text, "csv.gz": gzip.compress(text, 1), "parquet": as_parquet(frame)}[form])
    store.requests.clear()
    store.fails = lambda *_: len(store.requests) % 5 == 0
    assert rows_at(f"{store.root}/a.{form}")["value"].to_list() == frame["value"].to_list()
    assert len(store.requests) - store.failures < 32


def test_small_files_are_fetched_once_each_and_side_by_side(store):
    for number, one in enumerate(plain_series(8)):
        store.root.write(f"{number}.parquet", as_parquet(one))
    store.requests.clear()
    together = threading.Barrier(8)
    store.fails = lambda method, path: method == "GET" and path.endswith(".parquet") and together.wait(20) < 0
    assert rows_at(store.root).height == 8 * 24
    assert [method for method, path in store.requests if path.endswith("/3.parquet")] == ["HEAD", "GET", "HEAD"]


@pytest.mark.parametrize("is_small", [True, False])
def test_an_object_that_is_replaced_while_it_is_read_is_refused(store, monkeypatch, is_small):
    def replace_once(method, path):
        if method == "GET" and path.endswith(".csv") and [*store.requests].count((method, path)) == (is_small or 4):
            store.root.write("a.csv", b"time,value\n1,2\n")

    monkeypatch.setattr("knotwise.inputs.locations.REQUEST_BYTES", files.REQUEST_BYTES * is_small)
    store.root.write("a.csv", b"time,value\n1,1\n")
    store.fails = replace_once
    with pytest.raises(RunError, match=r"a\.csv changed while it was read"):
        rows_at(f"{store.root}/a.csv")
