import gzip
import io
import sys

import boto3
import polars as pl
import pytest
from moto.server import ThreadedMotoServer

from knotwise.exceptions import InputError
from knotwise.inputs import filesystems, locations


def parquet(**columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


HIVE = {
    "series_id=007/part-0.parquet": parquet(time=[1, 2], value=[1, 2]),
    "series_id=007/part-1.parquet": parquet(value=[3.0], time=pl.Series([3], dtype=pl.Int16)),
    "series_id=007/.part-0.parquet.crc": b"x",
    "series_id=a%2Fb/000000_0": parquet(time=[1], value=[4]),
    "series_id=__HIVE_DEFAULT_PARTITION__/part-0.parquet": parquet(time=[1], value=[5]),
    "_temporary/0/part-9.parquet": b"half",
    "_SUCCESS": b"",
    "README.md": b"About",
}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize("pattern", ["", "/", "/series_id=*", "/**", "/*/*"])
def test_hive_partitions_keep_leading_zeros_and_skip_markers(read, tmp_path, pattern):
    reading = read(f"{write(tmp_path, HIVE)}{pattern}")
    assert (reading.panel.keys, reading.values) == (["007", "a/b"], [1, 2, 3, 4])
    assert "1 row that had no id" in reading.notes


def test_a_glob_picks_files_and_a_literal_name_is_not_a_glob(read, tmp_path):
    write(tmp_path / "[x]", HIVE)
    assert read(tmp_path / "[[]x]/**/part-[01].parquet").values == [1, 2, 3]
    assert read(tmp_path / "[x]").values == [1, 2, 3, 4]


PART, TEXT = parquet(time=[1, 2], value=[1, 2]), b"time,value\n1,1\n2,2\n"


@pytest.mark.parametrize("pattern", ["", "/*"])
@pytest.mark.parametrize("copy", ["a.parquet.bak", "a.parquet.tmp", "a.parquet.OLD", "a.parquet~", "000000_0_bak"])
def test_leftover_copies_are_not_data(read, tmp_path, copy, pattern):
    reading = read(f"{write(tmp_path, {'a.parquet': PART, copy: PART})}{pattern}", duplicates="sum")
    assert reading.values == [1, 2]
    assert copy in reading.notes
    assert read(tmp_path / copy).values == [1, 2]


@pytest.mark.parametrize("other", ["md5sums", "SHA256SUMS", "log-20240101", "a.parquet.md5"])
@pytest.mark.parametrize("name", ["a.csv", "a.txt", "part-00000", "a.parquet", "a.parquet.gzip", "000000_0", "x7"])
def test_other_files_neither_displace_nor_join_the_data(read, tmp_path, name, other):
    content = TEXT if name in ("a.csv", "a.txt", "part-00000") else PART
    reading = read(write(tmp_path, {name: content, other: b"abc  a.csv\n"}))
    assert reading.values == [1, 2]
    assert other in reading.notes


def test_a_damaged_part_without_a_suffix_is_not_passed_over(read, tmp_path):
    with pytest.raises(InputError, match="000001_0 is empty"):
        read(write(tmp_path, {"000000_0": PART, "000001_0": b""}))


def test_a_file_beside_its_compressed_copy_is_refused(read, tmp_path):
    with pytest.raises(InputError, match=r"a\.csv\.gz.*twice"):
        read(write(tmp_path, {"a.csv": TEXT, "a.csv.gz": gzip.compress(TEXT)}), duplicates="sum")


def test_the_time_may_be_in_the_path_and_files_count_in_natural_order(read, tmp_path):
    files = {f"time=2024-01/part-{n}.csv": f"series_id,value\na,{n}\n".encode() for n in (2, 10)}
    reading = read(write(tmp_path, files), duplicates="last")
    assert (str(reading.times[0]), reading.values) == ("2024-01-01", [10])


def test_files_that_disagree_on_types_are_one_panel(read, tmp_path):
    files = {
        "a.parquet": parquet(series_id=[7], time=pl.Series(["2024-01-01"]).str.to_date(), value=[1]),
        "b.parquet": parquet(series_id=["7"], time=pl.Series(["2024-01-02"]).str.to_datetime(), value=["2"]),
        "c.parquet": parquet(series_id=[], time=[], value=[]),
    }
    reading = read(write(tmp_path, files))
    assert (reading.panel.keys, reading.frequency, reading.values) == (["7"], ["1d"], [1, 2])


@pytest.mark.parametrize(
    ("files", "location", "cause"),
    [
        ({}, "nothing.parquet", r"nothing\.parquet does not exist"),
        ({}, "*.csv", "matches no file"),
        ({"_SUCCESS": b""}, "", "holds no Parquet"),
        (HIVE | {"series_id=8/part-0.parquet": b"PAR1"}, "", r"series_id=8/part-0\.parquet"),
        (HIVE | {"series_id=8/part-0.parquet": parquet(time=[1])}, "", r"series_id=8/part-0\.parquet has no column"),
        (HIVE | {"_delta_log/0.json": b"{}"}, "", "Delta Lake"),
    ],
)
def test_faults_name_the_place(read, tmp_path, files, location, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path, files) / location)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf8_is_refused(read, tmp_path):
    with pytest.raises(InputError, match="not UTF-8"):
        read(write(tmp_path, {"z\udcfc.csv": b"time,value\n1,1\n"}))


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    variables = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    bucket = boto3.resource("s3", endpoint_url=endpoint).create_bucket(Bucket="inputs")
    yield bucket
    server.stop()


def test_an_object_store(read, bucket):
    for name, content in HIVE.items():
        bucket.put_object(Key=f"sales/{name}", Body=content)
    bucket.put_object(Key="one.csv", Body=b"time;value\n1;1,5\n")
    assert read("s3://inputs/sales/").values == [1, 2, 3, 4]
    assert read("s3://inputs/sales/*/part-*.parquet").values == [1, 2, 3]
    assert read("s3://inputs/one.csv").values == [1.5]
    with pytest.raises(InputError, match="s3://inputs/other does not exist"):
        read("s3://inputs/other")
    with pytest.raises(InputError, match="credentials") as refusal:
        read("s3://key:hunter2@inputs/sales")
    assert "hunter2" not in str(refusal.value)


def test_the_region_is_the_buckets_own_or_else_the_configured_one(monkeypatch):
    def resolve(bucket):
        if bucket == "private":
            raise OSError("no route")
        return "eu-west-1"

    monkeypatch.setattr(locations.fs, "resolve_s3_region", resolve)
    monkeypatch.setattr(locations.fs, "S3FileSystem", dict)
    for name in ("ENDPOINT_URL", "ENDPOINT_URL_S3", "REGION", "DEFAULT_REGION"):
        monkeypatch.delenv(f"AWS_{name}", raising=False)
    with pytest.raises(InputError, match=r"no route.*AWS_REGION"):
        locations.find_files("s3://private/a")
    monkeypatch.setenv("AWS_REGION", "us-gov-west-1")
    regions = [filesystems.filesystem_for(f"s3://{bucket}/a")[0]["region"] for bucket in ("public", "private")]
    assert regions == ["eu-west-1", "us-gov-west-1"]


@pytest.mark.parametrize("pattern", ["", "/**/*.parquet"])
@pytest.mark.parametrize("output", ["", "out/"])
def test_results_inside_the_input_are_not_data(read, tmp_path, output, pattern):
    results = {f"{output}{name}": PART for name in (".knotwise/lock", "runs/1/fitted/a.parquet", "backtest/a.parquet")}
    write(tmp_path, results | {"own/runs/a.parquet": PART})
    assert read(f"{tmp_path}{pattern}", duplicates="sum").values == [1, 2]
    assert read(f"{tmp_path}/{output}runs{pattern}").values == [1, 2]


def test_a_secret_with_a_slash_is_refused_and_not_shown(read):
    with pytest.raises(InputError, match="holds credentials") as refusal:
        read("s3://key:se/cret@bucket/a")
    assert "cret" not in str(refusal.value)
