"""Every alert ever raised, and how tonight's changes are recognised among them."""

import hashlib
import io
import logging

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.columns import published
from knotwise.inputs.grouping import KEY_SEPARATOR
from knotwise.store.folder import Folder
from knotwise.store.output import Output
from knotwise.store.ownership import HISTORY_FILE
from knotwise.store.parts import run_time

DRIFT_STEPS = 2
"""How far outside an alert's interval an estimate may fall and still be that alert."""
_EXACTLY_DATED = ("stopped", "outlier")
"""These keep their time and their kind, where a bend may move or become a jump."""

HISTORY = pl.Schema(
    dict.fromkeys(("key", "alert_id", "kind", "state", "first_run_id", "last_run_id", "incident_id"), pl.String())
    | dict.fromkeys(("time", "lower", "upper", "direction", "step", "first_end", "silent", "lag"), pl.Float64())
)
"""Times and `step` are on the line of `as_numbers`, and `direction` is a sign. `first_end` is the last time in the data
that raised it. A stop had lasted `silent` steps when last seen; `lag` is that if the series proved merely late."""

_NO_TEXT = pl.lit(None, pl.String)

log = logging.getLogger("knotwise")


def read_history(output: Output) -> pl.DataFrame:
    """Each run hands its history to the next, so pruning loses none of it."""
    latest = output.latest_run()
    for folder in (output.runs / latest, output.latest) if latest else ():
        try:
            stored = pl.read_ipc(folder.read(HISTORY_FILE).to_pybytes())
            stored = stored if "incident_id" in stored.columns else stored.with_columns(incident_id=_NO_TEXT)
            return (stored if "alert_id" in stored.columns else _from_format_1(stored)).select(HISTORY.names())
        except FileNotFoundError:
            continue
        except pl.exceptions.PolarsError as error:
            log.warning(f"The history of alerts in {folder} is damaged, so every alert will count as new: {error}")
            break
    return HISTORY.to_frame()


def write_history(history: pl.DataFrame, folder: Folder) -> None:
    if not history.is_empty():
        history.write_ipc(sink := io.BytesIO())
        folder.write(HISTORY_FILE, sink.getvalue())
        folder.sync(HISTORY_FILE)


def recognise(changes: pl.DataFrame, history: pl.DataFrame) -> pl.DataFrame:
    """Add `entry`, each change's row in the history. `changes` has the history's columns and `lookback`.

    Two estimates are of one change if they go the same way and either's time lies in or near the other's interval.
    Later data can move a change further, so for one that was not settled their intervals need only come near.
    `is_repeat` marks a second estimate of a change whose row is taken.
    """
    slack = (DRIFT_STEPS + 0.5) * pl.col("step")
    near = pl.col("time").is_between(pl.col("lower_then") - slack, pl.col("upper_then") + slack)
    near |= pl.col("time_then").is_between(pl.col("lower") - slack, pl.col("upper") + slack)
    between = pl.max_horizontal(pl.col("lower") - pl.col("upper_then"), pl.col("lower_then") - pl.col("upper"))
    near |= (pl.col("state") != "settled") & (
        between <= pl.max_horizontal(slack, pl.col("lookback") / 6 * pl.col("step"))
    )
    is_exact = pl.col("kind").is_in(_EXACTLY_DATED) | pl.col("kind_then").is_in(_EXACTLY_DATED)
    is_identical = (pl.col("kind") == pl.col("kind_then")) & (pl.col("time") == pl.col("time_then"))
    same = pl.when(is_exact).then(is_identical).otherwise(near)
    pairs = (
        changes.with_row_index("row")
        .join(history.with_row_index("entry"), on=["key", "direction"], suffix="_then")
        .filter(same)
        .sort(
            pl.col("state") != "open",
            -pl.col("probability").round(1),
            (pl.col("time") - pl.col("time_then")).abs(),
            "entry",
            "row",
        )
    )
    entries: list[int | None] = [None] * len(changes)
    taken = set()
    for row, entry in pairs.select("row", "entry").iter_rows():
        if entries[row] is None and entry not in taken:
            entries[row] = entry
            taken.add(entry)
    is_close = (pl.col("time") - pl.col("time_then")).abs() <= pl.max_horizontal(
        slack, pl.col("lookback") / 10 * pl.col("step")
    )
    is_told = pl.int_range(pl.len()).is_in(pairs.filter(is_close)["row"].cast(pl.Int64).implode())
    return changes.with_columns(entry=pl.Series(entries, dtype=pl.Int64)).with_columns(
        is_repeat=pl.col("entry").is_null() & is_told
    )


def new_ids(changes: pl.DataFrame, taken: set[str]) -> pl.Series:
    """From the series and the first estimate of the change, so that the same data give the same id anywhere."""
    ids = []
    for key, direction, time, kind in changes.select("key", "direction", "time", "kind").iter_rows():
        text = ascii((key, direction, time, kind if kind == "outlier" else kind == "stopped"))
        while (text := "a" + hashlib.sha256(text.encode()).hexdigest()[:15]) in taken:
            pass
        ids.append(text)
        taken.add(text)
    return pl.Series(ids, dtype=pl.String)


def history_table(history: pl.DataFrame, ids: pa.Schema, schema: pa.Schema) -> pa.Table:
    """`alert_history`, in the order raised. An id that no longer fits the id columns is null."""
    parts = history["key"].str.split(KEY_SEPARATOR)
    columns = [_typed(parts.list.get(place, null_on_oob=True), field.type) for place, field in enumerate(ids)]
    times = {name: run_time(name) for name in {*history["first_run_id"], *history["last_run_id"]}}
    instant = pl.Datetime("ms", "UTC")
    frame = history.with_columns(
        direction=pl.when(pl.col("direction") < 0).then(pl.lit("down")).otherwise(pl.lit("up")),
        first_run_time=pl.Series([times[name] for name in history["first_run_id"]], dtype=instant),
        last_run_time=pl.Series([times[name] for name in history["last_run_id"]], dtype=instant),
    )
    return published("alert_history", frame, schema, pa.table(columns, ids.names), pa.table({}))


def _typed(texts: pl.Series, kind: pa.DataType) -> pa.Array:
    if kind == pa.bool_():
        texts = texts.replace_strict({"true": True, "false": False}, default=None, return_dtype=pl.Boolean)
    elif kind == pa.date32():
        texts = texts.str.to_date("%Y-%m-%d", strict=False)
    elif kind == pa.int64():
        texts = texts.cast(pl.Int64, strict=False)
    return texts.to_arrow().cast(kind)


def _from_format_1(stored: pl.DataFrame) -> pl.DataFrame:
    """It held bends alone, and neither their last run nor their state, which the first night now settles."""
    bends = stored.with_columns(
        kind=pl.lit("bend"),
        state=pl.lit("open"),
        last_run_id="first_run_id",
        **dict.fromkeys(("first_end", "silent", "lag"), pl.lit(None, pl.Float64)),
    )
    return bends.with_columns(alert_id=new_ids(bends, set()))
