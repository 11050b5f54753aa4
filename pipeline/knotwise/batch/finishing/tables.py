"""Finish the tables whose rows depend on other series, or on what may change without a refit."""

from collections.abc import Iterable

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.review import Review
from knotwise.batch.finishing.drafts import draft_tables, has_drivers, has_periods, reconciles
from knotwise.batch.finishing.parts import Parts, with_columns
from knotwise.batch.finishing.phases import mark_shared_phases
from knotwise.batch.hierarchy.drivers import driver_tables
from knotwise.batch.hierarchy.members import Grouped, join_members
from knotwise.batch.hierarchy.reconciliation import Reconciliation
from knotwise.batch.hierarchy.shifting import shifted_forecasts
from knotwise.batch.periods.calendar import Calendar
from knotwise.batch.periods.table import finished_periods
from knotwise.batch.periods.targets import TARGETS, Targets
from knotwise.batch.tally import Tally
from knotwise.config.settings import Settings
from knotwise.schema import schema
from knotwise.store.checkpoint import Checkpoint


def finish(tally: Tally, checkpoint: Checkpoint | None, reviewed: Review, run_id: str, settings: Settings) -> None:
    """Leaves the tally with the tables to publish. Without a checkpoint, it holds them."""
    parts, wanted = Parts(tally, checkpoint, draft_tables(settings), run_id), settings.output.tables
    if "phases" in wanted and (len(reviewed.shared) or tally.contents()["series"]["reused"]):
        mark_shared_phases(parts, reviewed.shared)
    is_grouped = reconciles(settings) or has_drivers(settings)
    panel = join_members(tally.members, len(tally.layout.ids)) if is_grouped else None
    _finish_forecasts(parts, panel, settings)
    if "drivers" in wanted:
        parts.write("drivers", 0, schema("drivers", tally.layout.ids, tally.layout.time_type, ()).empty_table())
    if panel is not None and has_drivers(settings):
        for number, table in enumerate(driver_tables(parts, panel, reviewed.tables.get("alerts"), settings)):
            parts.write("drivers", number, table)


def _finish_forecasts(parts: Parts, panel: Grouped | None, settings: Settings) -> None:
    """With `periods`, which follow them, and the notes on them in `series`."""
    reconciliation = Reconciliation(parts, panel, settings) if panel is not None and reconciles(settings) else None
    file = parts.layout.selecting.get(TARGETS.key)
    targets = None if file is None else Targets(file, Calendar.of(parts.layout.time_type, settings.periods))
    for number in parts.numbers:
        shifts = None
        if panel is not None and reconciliation is not None:
            draft, chunk = parts.read("forecasts", number), panel.chunks[number]
            shifts = reconciliation.shifts(number, draft)
            if "forecasts" in settings.output.tables:
                parts.write("forecasts", number, shifted_forecasts(draft, shifts, panel.facts["is_count"], settings))
            parts.write("series", number, _with_notes(parts.read("series", number), reconciliation.notes(chunk)))
            shifts = shifts.with_columns(pl.col("series") - chunk.start)
        if has_periods(settings):
            parts.write("periods", number, finished_periods(parts, number, shifts, targets, settings))


def _with_notes(series: pa.Table, notes: Iterable[tuple[int, str]]) -> pa.Table:
    messages = series["message"].to_pylist()
    for place, note in notes:
        messages[place] = "; ".join(filter(None, (messages[place], note)))
    return with_columns(series, {"message": pa.array(messages, pa.string())})
