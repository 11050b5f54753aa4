"""The work on one chunk, the same on every back end: clean, reuse, fit, write."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools
from knotwise.batch.alerts.candidates import Candidates, describe_candidates
from knotwise.batch.external_sort import unpack_rows
from knotwise.batch.finishing.drafts import has_periods
from knotwise.batch.fitter import Fitter
from knotwise.batch.hierarchy.members import Members, describe_members
from knotwise.batch.periods.reach import Reach
from knotwise.batch.reuse import CachedChunk, make_commit_record, merge, series_digests, take_from
from knotwise.batch.workers.heartbeat import NO_SERIES
from knotwise.exceptions import KnotwiseError, RunError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.grouping import series_of
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.inputs.selecting.matches import Matched, matched_in
from knotwise.schema import FAILURES
from knotwise.store.checkpoint import Checkpoint
from knotwise.store.folder import Folder
from knotwise.store.parts import part_name, write_part
from knotwise.store.provenance import code_digest
from knotwise.tables.attributes import with_attributes


@dataclass(frozen=True)
class Task:
    number: int
    rows: bytes | Folder
    """The packed rows, or the shared folder in which they wait."""
    layout: Layout
    fitter: Fitter
    run_id: str
    checkpoint: Checkpoint | None
    """Where to write the tables. Without one they are returned."""
    cached_chunks: list[CachedChunk]
    allowed_failures: int
    """How many series the whole run may lose."""
    code: str = field(default_factory=code_digest)
    culprits: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    """The status and message of each series that hung or killed a worker on an earlier try."""

    def staged(self, folder: Folder) -> "Task":
        """The same task, with its rows left in a folder for the worker to read."""
        assert isinstance(self.rows, bytes)
        folder.write(f"{self.number}.arrow", self.rows)
        return replace(self, rows=folder)


@dataclass(frozen=True)
class Outcome:
    number: int
    statuses: Counter[str]
    examples: dict[str, str]
    """For each status, one series and its message."""
    reused: int
    rows: dict[str, int]
    """For each table that has any."""
    candidates: Candidates | None
    """None in a backtest."""
    commit_record: bytes
    tables: dict[str, pa.Table]
    """Empty if they were written."""
    warnings: list[str]
    matched: Matched = field(default_factory=dict)
    """The rows of the selecting files that are for any of its series."""
    members: Members | None = None
    """Where the panel has totals, but for a backtest."""


def process(task: Task, beat: Callable[[int], None]) -> Outcome:
    """`beat` is told which series is being worked on, so that a hang or a crash can be put down to it."""
    if task.code != code_digest():
        raise RunError("A worker has another version of knotwise than this run. Install the same one everywhere.")
    settings = task.fitter.settings
    rows = unpack_rows(_packed_rows(task), task.layout.ids.names)
    panel = clean(rows, task.layout, settings.input)
    reaches = Reach(panel, settings).steps if has_periods(settings) else None
    digests = series_digests(panel, settings.forecast.horizon, reaches) if task.checkpoint else []

    pieces, warnings, unfitted = [], [], np.ones(len(panel), bool)
    for cached in task.cached_chunks:
        try:
            taken, piece = take_from(cached, panel, digests, unfitted)
        except (OSError, pa.ArrowException) as error:
            warnings.append(
                f"Refitting some series, as their rows in {cached.checkpoint.tables} are unreadable: {error}"
            )
            continue
        pieces.append(piece)
        unfitted &= ~taken
        beat(NO_SERIES)
    if unfitted.any():
        pieces += _fit_or_split(task, rows, panel, unfitted, beat)
    tables = {
        name: merge([piece[name] for piece in pieces if name in piece], panel.ids, schema)
        for name, schema in task.fitter.schemas(task.layout.ids, task.layout.time_type).items()
    }
    tables = with_attributes(tables, panel)

    statuses = tables["series"]["status"].to_pylist()
    messages = tables["series"]["message"]
    counts = {name: table.num_rows for name, table in tables.items() if table.num_rows}
    commit_record = b""
    if task.checkpoint:
        for name in counts:
            beat(NO_SERIES)
            write_part(task.checkpoint.folder_of(name), part_name(task.number), tables[name], task.run_id)
        commit_record = make_commit_record(panel, digests, ~np.isin(statuses, FAILURES), list(counts))
    firsts = {status: statuses.index(status) for status in set(statuses)}
    is_run = "last_time" in tables["series"].column_names
    return Outcome(
        number=task.number,
        statuses=Counter(statuses),
        examples={status: f"{panel.keys[i]!r}: {messages[i].as_py()}" for status, i in firsts.items()},
        reused=int((~unfitted).sum()),
        rows=counts,
        candidates=describe_candidates(tables, panel, settings) if is_run else None,
        commit_record=commit_record,
        tables={} if task.checkpoint else tables,
        warnings=warnings,
        matched=matched_in(task.layout.selecting, panel.labels),
        members=describe_members(tables["series"], panel, rows, task.layout, settings)
        if is_run and settings.input.totals
        else None,
    )


def _packed_rows(task: Task) -> bytes | pa.Buffer:
    if isinstance(task.rows, bytes):
        return task.rows
    try:
        return task.rows.read(f"{task.number}.arrow")
    except FileNotFoundError:
        raise RunError(
            f"A worker cannot see {task.rows}. Set output.path to a shared file system or an object store."
        ) from None


def _fit_or_split(
    task: Task, rows: pl.DataFrame, panel: Panel, chosen: Bools, beat: Callable[[int], None]
) -> list[dict[str, pa.Table]]:
    """An error in work that series share, such as building a table, is narrowed down by halves to its cause."""
    try:
        return [_fit(task, rows, panel, chosen, beat)]
    except KnotwiseError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        verdict = "failed", f"{type(error).__name__}: {error}"
    places = np.flatnonzero(chosen).tolist()
    if len(places) == 1:
        return [_fit(replace(task, culprits={places[0]: verdict}), rows, panel, chosen, beat)]
    early = np.arange(len(chosen)) < places[len(places) // 2]
    return [piece for half in (early, ~early) for piece in _fit_or_split(task, rows, panel, chosen & half, beat)]


def _fit(
    task: Task, rows: pl.DataFrame, panel: Panel, chosen: Bools, beat: Callable[[int], None]
) -> dict[str, pa.Table]:
    if not chosen.all():
        panel = clean(rows.filter(chosen[series_of(rows, panel.ids)]), task.layout, task.fitter.settings.input)
    places = np.flatnonzero(chosen).tolist()
    if task.culprits:
        verdicts = [task.culprits.get(place, (panel.statuses[i], panel.messages[i])) for i, place in enumerate(places)]
        panel = replace(panel, statuses=[status for status, _ in verdicts], messages=[text for _, text in verdicts])
    places.append(NO_SERIES)
    tables = task.fitter.fit(panel, lambda i: beat(places[i]))
    beat(NO_SERIES)
    return tables
