"""Telling a file's format from its first bytes, and opening it with the right reader."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.formats.delimited import DelimitedTable
from knotwise.inputs.formats.files import File, blaming
from knotwise.inputs.formats.parquet import ParquetTable
from knotwise.inputs.formats.table import Table
from knotwise.inputs.formats.workbook import WorkbookTable

__all__ = ["blaming", "open_table"]

_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY|\x17rE)": "bz2",  # The first block, or the end of an empty stream.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",  # A frame, or a skippable one as pzstd starts with.
}
_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "excel", b"\xd0\xcf\x11\xe0": "excel"}
_SUFFIXES = {"parquet": r"(?i)\.(parquet|parq|pq)$", "excel": r"(?i)\.(xls[xmb]?|ods)$"}


def open_table(file: File, settings: InputSettings) -> Table:
    @contextmanager
    def open_stream() -> Iterator[pa.NativeFile]:
        with file.open(read_ahead=True) as stream:
            yield pa.CompressedInputStream(stream, compression) if compression else stream

    @contextmanager
    def open_seekable() -> Iterator[pa.NativeFile]:
        with open_stream() if compression else file.open() as stream:
            yield pa.BufferReader(stream.read()) if compression else stream

    with blaming(file.name):
        with file.open() as stream:
            start = stream.read(8)
        compression = next((name for mark, name in _COMPRESSIONS.items() if re.match(mark, start)), None)
        if compression:
            with open_stream() as stream:
                start = stream.read(8)
        if not start:
            raise InputError(f"{file.name} is empty. Check the job that writes it.")
        kind = _format_of(file.name, start) if settings.format == "auto" else settings.format
        if kind == "parquet":
            return ParquetTable(file.name, open_seekable, settings)
        reader = WorkbookTable if kind == "excel" else DelimitedTable
        return reader(file.name, open_seekable if kind == "excel" else open_stream, settings, list(file.partitions))


def _format_of(name: str, start: bytes) -> str:
    if start[:4] in _SIGNATURES:
        return _SIGNATURES[start[:4]]
    for kind, suffix in _SUFFIXES.items():
        if re.search(suffix, name):
            raise InputError(
                f"{name} is not in {kind.title()} format, whatever its name says. "
                'Write it again, or set input.format = "csv" if it is delimited text.'
            )
    return "csv"
