"""Parquet, a batch of rows at a time."""

import re
from collections.abc import Iterator, Sequence

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from knotwise.config.input import InputSettings
from knotwise.inputs.formats.arrow import dtype_of, to_polars
from knotwise.inputs.formats.header import is_id, places_of
from knotwise.inputs.formats.lines import Opener
from knotwise.inputs.formats.table import Chunk, counted_rows, rows_per_chunk


class ParquetTable:
    form = "Parquet"
    is_text = False
    delimiter: str | None = None

    def __init__(self, name: str, open_file: Opener, settings: InputSettings) -> None:
        self.name, self._open_file = name, open_file
        with open_file() as file:
            reader = _reader(file)
            self._schema = reader.schema_arrow
            # INT96 does not say that it is in UTC, but Spark and Impala write it so.
            legacy = {column.name for column in reader.schema if column.physical_type == "INT96"}
        self._ids = {name for name in self._schema.names if is_id(name, settings)}
        self._instants = legacy if settings.timezone else set()
        # pandas keeps an evenly spaced index, such as years, in the metadata alone.
        indexes = (self._schema.pandas_metadata or {}).get("index_columns", [])
        self._ranges = [
            index for index in indexes if isinstance(index, dict) and (index["name"] or 1500 <= index["start"] <= 2500)
        ]
        self.header = [*self._schema.names, *(str(index["name"] or "__index_level_0__") for index in self._ranges)]

        unnamed = [place for place, name in enumerate(self.header) if re.fullmatch(r"__index_level_\d+__", name)]
        dated = [place for place in unnamed if place >= len(self._schema) or self.dtype(place).is_temporal()]
        if dated and settings.time == "time" and not places_of("time", self.header):
            self.header[dated[-1]] = "time"

    def dtype(self, column: int) -> pl.DataType:
        if column >= len(self._schema):
            return pl.Int64()
        field = self._schema.field(column)
        return pl.Datetime("ms", "UTC") if field.name in self._instants else dtype_of(field, field.name in self._ids)

    def chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        places = [*keys, *values]
        names = [self._schema.field(place).name for place in places if place < len(self._schema)]
        start = 0
        with self._open_file() as file:
            for batch in _reader(file).iter_batches(rows_per_chunk(values), columns=names, use_threads=False):
                batch.validate(full=True)  # polars trusts its input to be UTF-8.
                rows = counted_rows(start, batch.num_rows)
                yield Chunk([self._column(batch, place, rows) for place in places], rows)
                start += batch.num_rows

    def _column(self, batch: pa.RecordBatch, place: int, rows: pl.Series) -> pl.Series:
        if place >= len(self._schema):
            index = self._ranges[place - len(self._schema)]
            return (rows - 1) * int(index["step"]) + int(index["start"])
        field = self._schema.field(place)
        column = to_polars(batch.column(field.name), field, field.name in self._ids)
        return column.dt.replace_time_zone("UTC") if field.name in self._instants else column


def _reader(file: pa.NativeFile) -> pq.ParquetFile:
    """Milliseconds keep INT96 dates outside 1677-2262 from wrapping round. The buffer bounds a huge row group."""
    return pq.ParquetFile(
        file, coerce_int96_timestamp_unit="ms", buffer_size=1 << 22, pre_buffer=False, page_checksum_verification=True
    )
