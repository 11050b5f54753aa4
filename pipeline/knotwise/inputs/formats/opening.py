"""Telling a file's format from its first bytes, and opening it with the right reader."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.formats.delimited import DelimitedTable
from knotwise.inputs.formats.parquet import ParquetTable
from knotwise.inputs.formats.table import Table
from knotwise.inputs.formats.workbook import WorkbookTable
from knotwise.inputs.locations import File

_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY|\x17rE)": "bz2",  # The first block, or the end of an empty stream.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",  # A frame, or a skippable one as pzstd starts with.
}
_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "excel", b"\xd0\xcf\x11\xe0": "excel"}
_SUFFIXES = {"parquet": r"(?i)\.(parquet|parq|pq)$", "excel": r"(?i)\.(xls[xmb]?|ods)$"}


def open_table(file: File, settings: InputSettings) -> Table:
    def open_stream() -> pa.NativeFile:
        return pa.CompressedInputStream(file.open(), compression) if compression else file.open()

    def open_seekable() -> pa.NativeFile:
        if not compression:
            return file.open()
        with open_stream() as stream:
            return pa.BufferReader(stream.read())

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


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turns a library's complaint about a file into one that names it."""
    try:
        yield
    except (OSError, UnicodeError, pa.ArrowException) as error:
        advice = "" if isinstance(error, PermissionError) else " It may be cut off, damaged or still being written."
        raise InputError(f"Cannot read {name}: {str(error).strip().rstrip('.')}.{advice}") from None
