"""The current version of a Delta Lake or Iceberg table, through the formats' own libraries."""

import gzip
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pyarrow as pa
from pyarrow import fs

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError, KnotwiseError, RunError
from knotwise.inputs.databases.addresses import local_path
from knotwise.inputs.databases.connections import imported
from knotwise.inputs.databases.snapshot import Snapshot
from knotwise.inputs.databases.table_folders import iceberg_versions, is_delta
from knotwise.inputs.filesystems import NETWORK_ADVICE, filesystem_for, is_network_error, without_secrets
from knotwise.inputs.formats.table import BATCH_CELLS

_DELTA_NETWORK_ERROR = re.compile(r"status code\W+(5\d\d|429)|error sending request|HTTP error\b")
"""deltalake's S3 client words them in its own way."""


def read_lakehouse(location: str, settings: InputSettings) -> Snapshot | None:
    """None if the location is no such table."""
    location = str(local_path(location) or location.rstrip("/"))
    if location.endswith((".metadata.json", ".metadata.json.gz")):
        return _read_iceberg(location, location, settings)
    try:
        filesystem, path = filesystem_for(location)
        if filesystem.get_file_info(path).type != fs.FileType.Directory:
            return None
        has_log, versions = is_delta(filesystem, path), iceberg_versions(filesystem, path)
    except (OSError, UnicodeError, pa.ArrowException) as error:
        if is_network_error(error):
            raise RunError(without_secrets(f"Cannot read {location}: {error}. {NETWORK_ADVICE}")) from None
        return None  # The search for files meets the same fault and reports it. It never reads a table's files.
    if has_log:
        return _read_delta(location, settings)
    return _read_iceberg(location, f"{location}/metadata/{_newest(versions, location)}", settings) if versions else None


def _newest(versions: dict[str, int], location: str) -> str:
    """Only a catalog knows the current file of a table that was made twice, or of two writers who raced."""
    numbers = list(versions.values())
    if numbers.count(max(numbers)) > 1 or numbers.count(0) > 1:
        raise InputError(
            f"The Iceberg table {location} has rival metadata files. Set input.path to the .metadata.json file that "
            "its catalog names."
        )
    return max(versions, key=versions.__getitem__)


def _read_delta(location: str, settings: InputSettings) -> Snapshot:
    deltalake = imported("deltalake", "A Delta Lake table", "lakehouse")
    with _reading(f"the Delta Lake table {location}", settings):
        table = deltalake.DeltaTable(location, storage_options=_delta_options(location))
        header = [field.name for field in table.schema().fields]
        snapshot = Snapshot(location, f"a Delta Lake table, at version {table.version()}", header, settings)
        names = [header[place] for place in snapshot.places]
        snapshot.fill(snapshot.blocks_of(_gathered(pa.RecordBatchReader.from_stream(table.scan(names)), names)))
    return snapshot


def _delta_options(location: str) -> dict[str, str]:
    """deltalake has an S3 client of its own, which must go where pyarrow's does."""
    if not location.startswith("s3"):
        return {}
    options = {"aws_region": filesystem_for(location)[0].region}
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        options |= {"aws_endpoint_url": endpoint, "aws_allow_http": str(endpoint.startswith("http://")).lower()}
    return options


def _read_iceberg(location: str, metadata_file: str, settings: InputSettings) -> Snapshot:
    imported("pyiceberg", "An Iceberg table", "lakehouse")
    from pyiceberg.io.pyarrow import ArrowScan, PyArrowFileIO
    from pyiceberg.table import DataScan
    from pyiceberg.table.metadata import TableMetadataUtil

    files = PyArrowFileIO()
    files.fs_by_scheme = cache(lambda scheme, bucket=None: filesystem_for(f"{scheme}://{bucket or '/'}")[0])
    with _reading(f"the Iceberg table {location}", settings):
        with files.new_input(metadata_file).open() as file:
            text = file.read()
        metadata = TableMetadataUtil.parse_raw((gzip.decompress(text) if text[:2] == b"\x1f\x8b" else text).decode())
        header = [field.name for field in metadata.schema().fields]
        snapshot = Snapshot(location, f"an Iceberg table, as of {metadata_file.rpartition('/')[2]}", header, settings)
        names = [header[place] for place in snapshot.places]
        scan = DataScan(metadata, files, selected_fields=tuple(names))
        reader = ArrowScan(metadata, files, scan.projection(), scan.row_filter)
        # Given all the files at once, pyiceberg reads ahead without limit.
        batches = (batch for task in scan.plan_files() for batch in reader.to_record_batches([task]))
        snapshot.fill(snapshot.blocks_of(_gathered(batches, names)))
    return snapshot


def _gathered(batches: Iterator[pa.RecordBatch], names: list[str]) -> Iterator[pa.RecordBatch]:
    """Joins small batches, because each has a fixed cost."""
    held: list[pa.RecordBatch] = []
    count = 0
    for batch in (batch.select(names) for batch in batches):
        if held and (count * len(names) > BATCH_CELLS or batch.schema != held[0].schema):
            yield pa.concat_batches(held)
            held, count = [], 0
        held.append(batch)
        count += batch.num_rows
    if held:
        yield pa.concat_batches(held)


@contextmanager
def _reading(name: str, settings: InputSettings) -> Iterator[None]:
    if settings.duplicates == "last":
        raise ConfigError(f'The rows of {name} have no order, so none is "last". Change input.duplicates.')
    try:
        yield
    except KnotwiseError:
        raise
    except Exception as error:  # Neither library has a base class for its errors.
        complaint = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split()).rstrip(".")
        message = without_secrets(f"Cannot read {name}: {complaint}.")
        if is_network_error(error) or _DELTA_NETWORK_ERROR.search(complaint):
            raise RunError(f"{message} {NETWORK_ADVICE}") from None
        advice = " Compact the table, which applies them to its data files." * ("equality deletes" in complaint)
        raise InputError(message + advice) from None
