"""An input, opened: its layout, and its rows in one canonical form."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs import ids
from knotwise.inputs.layout import Layout


class Source:
    def __init__(self, frame: pl.DataFrame, settings: InputSettings) -> None:
        names = [settings.id] if isinstance(settings.id, str) else list(settings.id)
        for name in (*names, settings.time, settings.value):
            if name not in frame.columns:
                raise InputError(f"no column {name!r} among {frame.columns}; set input.id, input.time or input.value")
        renamed = dict(zip(names, ids.output_names(names), strict=True))
        time = frame[str(settings.time)]
        time = time.cast(pl.Int64 if time.dtype.is_integer() else pl.Date)
        columns = [ids.to_output(frame[name]).alias(alias) for name, alias in renamed.items()]
        value = frame[str(settings.value)].cast(pl.Float64)
        self._rows = pl.DataFrame([*columns, time.alias("time"), value.alias("value")]).drop_nulls("time")
        schema = pa.schema([(alias, ids.output_type(frame[name].dtype)) for name, alias in renamed.items()])
        self.layout = Layout(schema, pa.int64() if time.dtype.is_integer() else pa.date32())
        self.notes: list[str] = []

    def batches(self) -> Iterator[pl.DataFrame]:
        """The id columns, `time` and `value`, in the order of the input."""
        yield from self._rows.iter_slices(250_000)


def open_source(settings: InputSettings) -> Source:
    if settings.path is None or not Path(settings.path).exists():
        raise InputError(f"{settings.path} does not exist; check input.path")
    return Source(pl.read_parquet(settings.path), settings)


def from_frame(frame: Any, settings: InputSettings) -> Source:
    return Source(pl.DataFrame(frame), settings)
