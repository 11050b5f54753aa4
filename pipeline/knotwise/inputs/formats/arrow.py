"""Arrow columns as polars ones, for the types that would otherwise fail or lose their meaning."""

import json
import re
import uuid

import polars as pl
import pyarrow as pa

from knotwise.exceptions import InputError


def to_polars(column: pa.Array | pa.ChunkedArray, field: pa.Field, is_id: bool = False) -> pl.Series:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    metadata = field.metadata or {}
    extension = metadata.get(b"ARROW:extension:name", b"").decode()
    if isinstance(column.type, pa.BaseExtensionType):
        extension = column.type.extension_name
        if extension == "pandas.period":
            metadata = {b"ARROW:extension:metadata": column.type.__arrow_ext_serialize__()}
        column = column.storage
    if extension == "pandas.period":
        return _period_starts(column, json.loads(metadata[b"ARROW:extension:metadata"])["freq"], field.name)
    if extension == "arrow.uuid":
        return pl.Series([raw and str(uuid.UUID(bytes=raw)) for raw in column.to_pylist()], dtype=pl.String)

    if pa.types.is_dictionary(column.type):
        return to_polars(column.dictionary, pa.field(field.name, column.type.value_type), is_id).gather(
            pl.Series(column.indices.cast(pa.int64()))
        )
    if pa.types.is_decimal(column.type):  # By way of text, which rounds once and keeps a long id whole.
        texts = pl.Series(column.cast(pa.string()))
        if is_id and column.type.scale:
            return decimal_ids(texts)
        return texts.cast(pl.Float64 if column.type.scale else pl.Int64 if column.type.precision <= 18 else pl.String)
    if pa.types.is_floating(column.type):
        return pl.Series(column if pa.types.is_float64(column.type) else column.cast(pa.float64()))
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)", getattr(column.type, "tz", None) or ""):
        # polars has no zones of fixed offset. Without clock changes, the local time says all there is to say.
        local = pl.Series(column.cast(pa.timestamp(column.type.unit, "UTC"))).dt.replace_time_zone(None)
        return local.dt.offset_by(f"{offset[1].strip('+')}{offset[2]}h{offset[3]}m")
    return pl.Series(column)


def dtype_of(field: pa.Field, is_id: bool) -> pl.DataType:
    return to_polars(pa.nulls(0, field.type), field, is_id).dtype


def decimal_ids(texts: pl.Series) -> pl.Series:
    """Decimals as text without the zeros that end a fraction. As floats, those above 2⁵³ would merge."""
    return texts.str.replace(r"\.0*$|(\.\d*[1-9])0+$|^(0)E.*", "${1}${2}")


def _period_starts(ordinals: pa.Array, frequency: str, name: str) -> pl.Series:
    try:
        import pandas as pd
    except ImportError:
        raise InputError(
            f'The column "{name}" holds pandas periods. Install pandas, or write it with .to_timestamp().'
        ) from None
    not_a_time = -(2**63)
    periods = pd.PeriodIndex.from_ordinals(pl.Series(ordinals).fill_null(not_a_time).to_numpy(), freq=frequency)
    return pl.Series(periods.to_timestamp().to_numpy().astype("datetime64[ms]"))
