"""`checks.max_age`: whether the data reach near enough to now."""

from collections.abc import Iterable
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from knotwise.batch.alerts.wording import told
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.lengths import ROWS_AT_ONCE, whole_series
from knotwise.batch.survey import times_alone
from knotwise.exceptions import ConfigError
from knotwise.inputs.calendars.axis import DAY, Axis, day_in_month
from knotwise.inputs.calendars.ends import ends_of, panel_end
from knotwise.inputs.panel import Panel
from knotwise.inputs.source import Source


def too_old(source: Source, sorter: ExternalSort, sample: pl.DataFrame, max_age: str) -> str | None:
    """The whole panel is read only if the rows of the sample are too old."""
    axis = Axis(source.layout.time_type)
    if not (axis.is_calendar or source.layout.has_years):
        raise ConfigError(
            f"checks.max_age needs dates, but the times in {source.name} are plain numbers. Remove it, or say how the "
            "numbers spell dates with input.time_format."
        )
    zone = axis.zone or source.settings.timezone
    now = datetime.now(UTC).astimezone(ZoneInfo(zone) if zone else None).replace(tzinfo=None)
    limit = pl.Series([now]).dt.offset_by(f"-{max_age}").dt.epoch("ms")[0]
    for groups in ([sample], whole_series(sorter, source.layout, *sorter.series(), ROWS_AT_ONCE)):
        end, reach = _reach((times_alone(rows, source) for rows in groups), axis)
        if reach >= limit:
            return None
    if end is None:  # No series is usable, which the run will say.
        return None
    return f'The data end {told(end, axis)}, which is longer ago than checks.max_age = "{max_age}" allows'


def _reach(panels: Iterable[Panel], axis: Axis) -> tuple[float | None, float]:
    """The panel's end, and when the period that it dates is over, on the local clock."""
    ends, reaches = [], []
    for panel in panels:
        ends.append(ends_of(panel))
        series = np.flatnonzero(np.diff(panel.offsets))
        if axis.is_calendar:
            reaches.append(panel.calendars.spans_at(series, panel.last_positions[series])[1] - axis.wall(ends[-1].last))
    if (end := panel_end(ends)) is None:
        return None, -np.inf
    if not axis.is_calendar:
        return end, float(day_in_month(np.array([12 * (int(min(end, 9999)) + 1 - 1970)]), 1)[0] * DAY)
    lasts = np.concatenate([each.last for each in ends])
    rest_of_period = np.concatenate(reaches)[np.abs(lasts - end).argmin()]
    return end, float(axis.wall(np.array([end], np.int64))[0] + np.nan_to_num(rest_of_period))
