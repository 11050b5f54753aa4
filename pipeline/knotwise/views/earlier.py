"""A series as an earlier night saw it: fitted again on what it had observed by then, with its run's settings."""

from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.batch.fitting import fit_panel
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.inputs.parsing.time_guessing import Spelling
from knotwise.inputs.parsing.times import TimeReader
from knotwise.inputs.selecting.file import clock_ticks
from knotwise.inputs.selecting.times import Moment, read_moments
from knotwise.store.manifest import FORMAT_VERSION
from knotwise.store.parts import with_run_id
from knotwise.store.run import Run
from knotwise.views.restoring import head, restored_panel
from knotwise.views.selection import SeriesView, select_series


def as_seen(run: Run, view: SeriesView, as_of: object) -> SeriesView:
    """`as_of` is a time in any spelling. A year, month or day stands for its end."""
    moment = _read(str(as_of).strip(), view)
    panel = restored_panel(view)
    count = _known(panel, moment, view.settings.input.unfinished)
    if not count:
        first = view.fitted["time"][0]
        raise InputError(f"Series {view.name!r} had nothing to fit as of {as_of}. It starts at {first}.")
    tables = fit_panel(head(panel, count), view.settings)
    [status], [message] = (tables["series"][name].to_pylist() for name in ("status", "message"))
    if not tables["fitted"].num_rows:
        raise InputError(f"Series {view.name!r} has nothing to draw as of {as_of}. Its status was {status}: {message}")
    # The tables of one fit have no attributes, so no column has given way to one.
    settings = run.manifest["settings"] | {
        "input": run.manifest["settings"]["input"] | {"attributes": [], "totals": []}
    }
    rows = {name: table.num_rows for name, table in tables.items()}
    facts = {"format_version": FORMAT_VERSION, "ids": panel.ids.column_names, "rows": rows, "settings": settings}
    held = {name: with_run_id(table, run.manifest["run_id"]) for name, table in tables.items()}
    then = select_series(Run(run.manifest | facts, held=held), ())
    return replace(then, name=view.name, ids=view.ids, settings=view.settings, spans=view.spans, as_of=str(as_of))


def _read(text: str, view: SeriesView) -> Moment:
    time_type = view.fitted["time"].to_arrow().type
    reader = TimeReader(Spelling("typed"), time_type, getattr(time_type, "tz", None))
    layout = Layout(pa.schema([]), reader, has_years=True)
    doubts: list[str] = []
    try:
        moments = read_moments(pl.Series([text]), layout, view.settings.input, "", doubts)
    except InputError:
        moments = {}
    if doubts or text not in moments:
        raise ConfigError(f'The time "{text}" is unclear. Write it as in {view.fitted["time"][-1]}.')
    return moments[text]


def _known(panel: Panel, moment: Moment, unfinished: int) -> int:
    """How many observations that night would have fitted."""
    positions = panel.steps(unfinished).positions
    ticks = clock_ticks(panel.calendars.times_at(np.zeros(len(positions), np.int64), positions, "nearest").drop_null())
    reached = positions[: np.count_nonzero((ticks <= moment.start) | (ticks < moment.end))]
    return int(np.count_nonzero(panel.positions <= reached[-1] - unfinished)) if len(reached) else 0
