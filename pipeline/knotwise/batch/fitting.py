"""Fit every series of a panel, each on its own."""

from collections.abc import Callable

import pyarrow as pa

from knotwise.batch.finishing.drafts import has_periods
from knotwise.batch.model_series import model_series
from knotwise.batch.periods.sums import PeriodSums
from knotwise.batch.windows import with_windows
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel
from knotwise.model.analysis import summarise_series
from knotwise.summary import Summary
from knotwise.tables.build import build_tables


def fit_panel(panel: Panel, settings: Settings, on_series: Callable[[int], None] | None = None) -> dict[str, pa.Table]:
    """`series` and the tables of `output.tables`, in the panel's order and without `run_id`.

    `on_series` is told the number of each series before it is fitted, and `len(panel)` after the last. `alerts` holds
    each series' candidate, before the cut across the panel.
    """
    summaries, periods = [], PeriodSums(panel, settings) if has_periods(settings) else None
    every = model_series(panel, settings, None if periods is None else periods.reach.steps)
    for i, series in enumerate(with_windows(panel, every, settings.growth.windows, settings.periods.year_start)):
        if on_series is not None:
            on_series(i)
        status = panel.statuses[i]
        summary = summarise_series(series, settings) if status is None else Summary(status, [], {})
        summaries.append(summary if periods is None else periods.take(i, summary))
    if on_series is not None:
        on_series(len(panel))
    return build_tables(panel, summaries, settings) | ({} if periods is None else {"periods": periods.table()})
