"""Fit every series of a panel, each on its own."""

from collections.abc import Callable

import pyarrow as pa

from knotwise.batch.finishing.drafts import has_periods
from knotwise.batch.model_series import model_series
from knotwise.batch.periods.sums import PeriodSums
from knotwise.batch.windows import with_windows
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel
from knotwise.model.analysis import summarise_all
from knotwise.summary import Summary
from knotwise.tables.build import build_tables


def fit_panel(
    panel: Panel, settings: Settings, on_series: Callable[[int], None] = lambda i: None
) -> dict[str, pa.Table]:
    """`series` and the tables of `output.tables`, in the panel's order and without `run_id`.

    `on_series` is told the number of each series whenever work on it resumes, and `len(panel)` after the last.
    `alerts` holds each series' candidate, before the cut across the panel.
    """
    summaries, periods = [], PeriodSums(panel, settings) if has_periods(settings) else None
    every = model_series(panel, settings, None if periods is None else periods.reach.steps)
    every = with_windows(panel, every, settings.growth.windows, settings.periods.year_start)
    usable = [i for i, status in enumerate(panel.statuses) if status is None]
    fits = summarise_all([every[i] for i in usable], settings, lambda place: on_series(usable[place]))
    for i, status in enumerate(panel.statuses):
        summary = next(fits) if status is None else Summary(status, [], {})
        if periods is not None:
            on_series(i)
            summary = periods.take(i, summary)
        summaries.append(summary)
    on_series(len(panel))
    return build_tables(panel, summaries, settings) | ({} if periods is None else {"periods": periods.table()})
