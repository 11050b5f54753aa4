"""From the summaries of a panel's series to its tables."""

import numpy as np
import pyarrow as pa

from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel
from knotwise.schema import series_tables
from knotwise.summary import Columns, Summary
from knotwise.tables.assembly import assemble
from knotwise.tables.sentences import last_phase_sentences


def build_tables(panel: Panel, summaries: list[Summary], settings: Settings) -> dict[str, pa.Table]:
    """`series` and the tables of `output.tables`, in the panel's order and without `run_id`."""
    levels = settings.forecast.extra_levels
    rows = [_series_row(panel, i, summary, settings.forecast.horizon) for i, summary in enumerate(summaries)]
    sentences = last_phase_sentences(panel, [summary.columns.get("phases", {}) for summary in summaries])
    for row, sentence in zip(rows, sentences, strict=True):
        row["summary"] = [sentence]
    return {"series": assemble("series", panel, rows, levels)} | {
        table: assemble(table, panel, [summary.columns.get(table, {}) for summary in summaries], levels)
        for table in series_tables(settings.output.tables)[1:]
    }


def _series_row(panel: Panel, i: int, summary: Summary, horizon: int) -> Columns:
    start, stop = panel.offsets[i : i + 2].tolist()
    row: Columns = {
        "status": [summary.status],
        "message": ["; ".join(filter(None, [*summary.notes, panel.message(i, horizon)])) or None],
        "n_obs": [stop - start],
        "n_dropped": [panel.n_dropped[i]],
        "first_time": [panel.positions[start] if stop > start else np.nan],
        "last_time": [panel.positions[stop - 1] if stop > start else np.nan],
        "frequency": [panel.calendars.frequency[i]],
    }
    return row | summary.columns.get("series", {})
