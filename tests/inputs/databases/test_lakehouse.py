import gzip
import shutil
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import boto3
import deltalake
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.server import ThreadedMotoServer
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.manifest import DataFile, DataFileContent
from pyiceberg.typedef import Record

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.source import open_source

HOURS = [datetime(2024, 3, 1, tzinfo=UTC) + timedelta(hours=hours) for hours in range(5)]


def rows(*names):
    return pa.table(
        {
            "value": pa.array([Decimal(i) / 8 for i in range(5 * len(names))], pa.decimal128(12, 3)),
            "tags": [["unused"]] * 5 * len(names),
            "time": HOURS * len(names),
            "series_id": [name for name in names for _ in HOURS],
        }
    )


def delta(folder):
    """Two appends and a deletion, which leaves dead files in the folder. Gives the table's place, and an append."""

    def append(table):
        deltalake.write_deltalake(folder, table, mode="append", partition_by=["series_id"])

    append(rows("007", "gone"))
    append(rows("a b/c"))
    deltalake.DeltaTable(folder).delete("series_id = 'gone'")
    return folder, append


def iceberg(folder, warehouse=None, **properties):
    folder.mkdir()
    catalog = SqlCatalog(
        "test", uri=f"sqlite:///{folder}/catalog.db", warehouse=warehouse or folder.as_uri(), **properties
    )
    catalog.create_namespace("shop")
    first = rows("007", "gone").rename_columns({"value": "old_name"})
    table = catalog.create_table("shop.sales", first.schema)
    table.append(first)
    table.update_schema().rename_column("old_name", "value").commit()
    table.append(rows("a b/c"))
    table.delete("series_id = 'gone'")
    return table.location(), table.append


@pytest.fixture
def expected(read, tmp_path):
    pq.write_table(pa.concat_tables([rows("007"), rows("a b/c")]), tmp_path / "same.parquet")
    return read(tmp_path / "same.parquet").entries()


@pytest.mark.parametrize("make", [delta, iceberg])
def test_the_current_version_is_read_as_from_parquet_and_stays(read, tmp_path, expected, make):
    location, append = make(tmp_path / "lake")
    assert read(location).entries() == expected
    source = open_source(InputSettings(path=str(location)))
    append(rows("late"))
    assert pl.concat(source.batches()).height == 10
    assert len(read(location).entries()) == 3
    with pytest.raises(ConfigError, match="have no order"):
        read(location, duplicates="last")


def test_an_iceberg_table_whose_version_is_in_doubt_needs_its_metadata_file(read, tmp_path, expected):
    iceberg(tmp_path / "lake")
    folder = tmp_path / "lake/shop/sales"
    newest = max(folder.glob("metadata/*.metadata.json"))
    shutil.copy(newest, newest.with_name(f"{newest.name[:5]}-rival.metadata.json"))
    with pytest.raises(InputError, match="rival metadata files"):
        read(folder)
    assert read(newest).entries() == expected


@pytest.mark.parametrize(("make", "module"), [(delta, "deltalake"), (iceberg, "pyiceberg")])
def test_faults_name_the_cause(read, tmp_path, monkeypatch, make, module):
    location, _ = make(tmp_path / "lake")
    for path in (tmp_path / "lake").rglob("*.parquet"):
        path.unlink()
    with pytest.raises(InputError, match=r"Cannot read the .* table .*\.parquet"):
        read(location)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConfigError, match=r"knotwise\[lakehouse]"):
        read(location)


def test_tables_in_an_object_store(read, tmp_path, expected, monkeypatch, request):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    request.addfinalizer(server.stop)
    endpoint = "http://127.0.0.1:{1}".format(*server.get_host_and_port())
    variables = {"ENDPOINT_URL_S3": endpoint, "ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy"}
    for name, value in (variables | {"REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    client = boto3.client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket="lake")

    folder, _ = delta(tmp_path / "delta")
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        client.put_object(Bucket="lake", Key=str(path.relative_to(tmp_path)), Body=path.read_bytes())
    assert read("s3://lake/delta/").entries() == expected

    # The writer's own client would look the bucket's region up elsewhere.
    store = pa.fs.S3FileSystem(endpoint_override=endpoint, region="us-east-1", access_key="dummy", secret_key="dummy")
    monkeypatch.setattr("pyiceberg.io.pyarrow.PyArrowFileIO._initialize_s3_fs", lambda self, netloc: store)
    location, _ = iceberg(
        tmp_path / "catalog", "s3://lake/iceberg", **{"py-io-impl": "pyiceberg.io.pyarrow.PyArrowFileIO"}
    )
    assert read(location).entries() == expected


@pytest.mark.parametrize(
    ("make", "parts"),
    [
        (delta, ["series_id=gone", "series_id=*", "*/*.parquet", "../*/series_id=007"]),
        (iceberg, ["shop/sales/data", "shop/sales/data/*", "*/*/data", "**/*.parquet"]),
    ],
)
def test_no_part_of_a_table_is_read_as_plain_files(read, tmp_path, expected, make, parts):
    make(lake := tmp_path / "lake")
    (tmp_path / "link").symlink_to(next(lake.rglob("*.parquet")).parent)
    for part in [*parts, "../link"]:
        with pytest.raises(InputError, match=r"inside the (Delta Lake|Iceberg) table .*lake.*Give that folder"):
            read(f"{lake}/{part}")
    assert read(f"{lake}/../same*").entries() == expected


def test_compressed_iceberg_metadata(read, tmp_path, expected):
    iceberg(tmp_path / "lake")
    newest = max((folder := tmp_path / "lake/shop/sales").glob("metadata/*.metadata.json"))
    for name in ("v90.metadata.json.gz", "00091-a.gz.metadata.json"):
        newest.with_name(name).write_bytes(gzip.compress(newest.read_bytes()))
        assert read(folder).entries() == read(newest.with_name(name)).entries() == expected


def test_equality_deletes_are_refused_with_their_cure(read, tmp_path):
    location, append = iceberg(tmp_path / "lake")
    pq.write_table(pa.table({"series_id": ["007"]}), path := tmp_path / "deletes.parquet")
    table = append.__self__
    deletes = DataFile.from_args(
        content=DataFileContent.EQUALITY_DELETES,
        file_path=path.as_uri(),
        file_format="PARQUET",
        partition=Record(),
        record_count=1,
        file_size_in_bytes=path.stat().st_size,
        equality_ids=[table.schema().find_field("series_id").field_id],
    )
    with table.transaction() as change, change.update_snapshot().fast_append() as snapshot:
        snapshot.append_data_file(deletes)
    with pytest.raises(InputError, match=r"equality deletes.*Compact the table"):
        read(location)
