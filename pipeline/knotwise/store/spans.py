"""The events and muted spans of a run, kept with it so that its plots need not read the files again."""

import io
import json
from collections.abc import Mapping

import polars as pl
import pyarrow as pa

from knotwise.inputs.selecting.file import SelectingFile
from knotwise.store.folder import Folder
from knotwise.store.ownership import SPANS_FILE
from knotwise.store.run import Run

_KINDS = {"model.events": ("event", "name"), "alerts.mute": ("muted", "note")}
"""By the files' keys: the kind of their spans, and the cell that names one."""
_SPANS = pl.Schema(
    {"kind": pl.String(), "text": pl.String(), "start": pl.Float64(), "end": pl.Float64(), "labels": pl.String()}
)
"""As in a selecting file's `Row`, with `labels` as JSON."""


def spans_table(files: Mapping[str, SelectingFile]) -> pa.Table:
    rows = [
        (kind, row.cells[cell], float(row.start), float(row.end), json.dumps(dict(row.labels)))
        for key, (kind, cell) in _KINDS.items()
        for row in (files[key].rows if key in files else ())
    ]
    return pl.DataFrame(rows, _SPANS, orient="row").to_arrow()


def write_spans(files: Mapping[str, SelectingFile], folder: Folder) -> None:
    if (spans := spans_table(files)).num_rows:
        pl.DataFrame(spans).write_ipc(sink := io.BytesIO())
        folder.write(SPANS_FILE, sink.getvalue())
        folder.sync(SPANS_FILE)


def all_spans(run: Run) -> pl.DataFrame:
    """Runs of formats 1 and 2 kept none."""
    if SPANS_FILE in run.held:
        return pl.DataFrame(run.held[SPANS_FILE])
    if run.folder is not None and run.folder.holds(SPANS_FILE):
        return pl.read_ipc(run.folder.read(SPANS_FILE).to_pybytes())
    return _SPANS.to_frame()


def read_spans(run: Run, labels: Mapping[str, str]) -> pl.DataFrame:
    """Those for the series that has these ids and attributes."""
    spans = all_spans(run)
    own = [text for text in spans["labels"].unique() if json.loads(text).items() <= labels.items()]
    return spans.filter(pl.col("labels").is_in(own)).drop("labels")
