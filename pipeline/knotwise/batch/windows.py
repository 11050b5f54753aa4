"""Find the windows of `growth.windows` in each series of a panel, as positions."""

from datetime import datetime

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.batch.periods.calendar import Calendar
from knotwise.config.history import Bound, Duration, Range, ToDate, read_window
from knotwise.exceptions import ConfigError
from knotwise.inputs.calendars.axis import DAY, HOUR, MINUTE, MONTH, SECOND, WEEK, YEAR, Axis
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.runs import Runs
from knotwise.model.terms.series import Series, Window

_USUAL_LENGTH = {"y": YEAR, "q": 3 * MONTH, "mo": MONTH, "w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_SLACK = 1e-9
_SHORTEST = 0.9
"""In steps. A duration of a month is one step of a monthly series, but a month is no step of a yearly one."""


def with_windows(panel: Panel, series: list[Series], names: tuple[str, ...], year_start: int = 1) -> list[Series]:
    """Each of the panel's series, with the windows that it covers. On a regular calendar they end on its steps."""
    ends = [(each.positions[0], each.positions[-1]) if len(each.positions) else (np.nan, np.nan) for each in series]
    first, last = np.array(ends).reshape(-1, 2).T
    windows: list[list[Window]] = [[] for _ in series]
    for name in names:
        window = read_window(name)
        if isinstance(window, Duration):
            start, end = _start_of_duration(panel, window, first, last), last
        elif isinstance(window, ToDate):
            start, end = _start_to_date(panel, window, year_start), last
        else:
            start, end = _ends_of_range(panel, series, window, first, last, name)
        for i in np.flatnonzero((first <= start) & (start < end) & (end <= last)).tolist():
            windows[i].append(Window(name, start.item(i), end.item(i)))
    return [each._replace(windows=tuple(own)) for each, own in zip(series, windows, strict=True)]


def _is_regular(panel: Panel) -> np.ndarray:
    return np.array([frequency != "irregular" for frequency in panel.calendars.frequency], bool)


def _start_of_duration(panel: Panel, duration: Duration, first: Floats, last: Floats) -> Floats:
    """The step nearest to that long before the last. NaN where the times are plain numbers, which have no years."""
    step, regular = YEAR / panel.calendars.steps_per_year, _is_regular(panel)
    steps = duration.size * float(_USUAL_LENGTH[duration.unit]) / step
    start = np.where((steps >= _SHORTEST) & (steps < 2 * (last - first + 1)), last - steps, np.nan)
    start = np.where(regular, np.rint(start), start)
    rows = np.flatnonzero(np.isfinite(start))
    if not len(rows) or not pa.types.is_temporal(panel.times.type):
        return start

    def ticks(positions: Floats) -> Floats:
        return as_numbers(panel.calendars.times_at(rows, positions, "nearest"))

    target = _earlier(ticks(last[rows]).astype(np.int64), duration, Axis(panel.times.type))
    exact = start[rows] + (target - ticks(start[rows])) / step[rows]
    near = np.rint(exact) + np.array([[-1.0], [0.0], [1.0]])  # Months and weekdays are not all as long.
    distance = np.nan_to_num(np.abs([ticks(each) - target for each in near]), nan=np.inf)
    start[rows] = np.where(regular[rows], near[distance.argmin(axis=0), np.arange(len(rows))], exact)
    return np.where(np.abs(start - first) < _SLACK, first, start)


def _start_to_date(panel: Panel, window: ToDate, year_start: int) -> Floats:
    """The last step before the last observation's year or quarter, so that a change on its first step counts.

    A series may begin with that first step instead. For irregular times it is the last observation before. NaN where
    the times are plain numbers.
    """
    if not pa.types.is_temporal(panel.times.type):
        return np.full(len(panel), np.nan)
    runs, everyone = Runs(np.diff(panel.offsets)), np.arange(len(panel))
    calendar = Calendar(Axis(panel.times.type), year_start)
    numbers = calendar.numbers(calendar.clocks(panel.times), window.unit)
    now = runs.last(numbers)
    start = runs.reduce(np.minimum, np.where(numbers == runs.spread(now), panel.positions, np.inf))
    earlier = runs.reduce(np.maximum, np.where(numbers < runs.spread(now), panel.positions, -1.0))
    # Steps that were not observed lie between the two, or before a series that began within the period.
    rows = everyone[_is_regular(panel) & (runs.lengths > 1)]
    while len(rows := rows[start[rows] - 1 > earlier[rows]]):
        clocks = panel.calendars.clocks_at(rows, start[rows] - 1)
        rows = rows[calendar.numbers(clocks, window.unit) == now[rows]]
        start[rows] -= 1
    return np.where(_is_regular(panel), start - (start > 1), earlier)


def _earlier(ticks: Ints, duration: Duration, axis: Axis) -> Ints:
    """Days and longer units count on the local clock."""
    if _USUAL_LENGTH[duration.unit] < DAY:
        return ticks - duration.size * _USUAL_LENGTH[duration.unit]
    wall = pl.Series(axis.wall(ticks)).cast(pl.Datetime("ms")).dt.offset_by(f"-{duration.size}{duration.unit}")
    return axis.from_wall(wall.to_physical().to_numpy())


def _ends_of_range(
    panel: Panel, series: list[Series], window: Range, first: Floats, last: Floats, name: str
) -> tuple[Floats, Floats]:
    """The first and the last step within it; for irregular times, the first and the last observation."""
    try:
        start = first if window.first is None else _position(panel, window.first, is_end=False)
        end = last if window.last is None else _position(panel, window.last, is_end=True)
    except ConfigError as error:
        raise ConfigError(f'The window "{name}" of growth.windows does not suit the data. {error}') from None
    regular = _is_regular(panel)
    start, end = np.where(regular, np.ceil(start - _SLACK), start), np.where(regular, np.floor(end + _SLACK), end)
    for i in np.flatnonzero(~regular & (start > first - 1) & (end < last + 1)).tolist():
        inside = series[i].positions[(series[i].positions >= start[i]) & (series[i].positions <= end[i])]
        start[i], end[i] = inside[[0, -1]] if len(inside) else (np.nan, np.nan)
    return start, end


def _position(panel: Panel, bound: Bound, is_end: bool) -> Floats:
    """A period begins a range with its start, and ends one with its end."""
    time: float | datetime | None = bound.start or bound.number
    if bound.number is not None and not pa.types.is_temporal(panel.times.type):
        time = bound.number
    elif is_end and bound.after is not None:
        return panel.calendars.position_of(bound.after) - 1e-6
    assert time is not None
    return panel.calendars.position_of(time)
