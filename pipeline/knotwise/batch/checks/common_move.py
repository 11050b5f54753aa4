"""Whether nearly all series moved far the same way at the last step, as they do when it is half loaded.

A series' move is the log of its value over its usual one: the median of the same step in the cycles before. The panel's
move is the median over its series. It is news only if the panel seldom moves so, and did not on that day of last year.
"""

from collections import Counter
from datetime import date, timedelta

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.batch.alerts.wording import told
from knotwise.batch.checks.loads import GoodLoad, Load
from knotwise.inputs.calendars.axis import DAY, YEAR
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.runs import Runs, StepRows

FEWEST_SERIES = 5
NEARLY_ALL = 0.8
FAR, FAR_IN_DEVIATIONS = 0.22, 5.0
"""A log ratio, which is a fall of a fifth; and robust standard deviations of the panel's earlier moves."""
_CYCLES, _EARLIER_MOVES, _RECENT_STEPS, _MOST_MOVE = 5, 60, 7, 5.0
_EPOCH = date(1970, 1, 1)


def common_move(load: Load, good: GoodLoad) -> str | None:
    series = _series_with_news(load, good)
    if len(series) < FEWEST_SERIES:
        return None
    moves = _Moves(load.panel, series)
    own = moves.of_series(np.zeros(1))[:, 0]
    own = own[~np.isnan(own)]
    if len(own) < max(FEWEST_SERIES, len(series) / 2) or abs(move := float(np.median(own))) < FAR:
        return None
    sign = np.sign(move)
    count = int((sign * own > FAR / 2).sum())
    if count < NEARLY_ALL * len(own) or not _is_sudden(move, moves):
        return None
    if _is_holiday(load, series) or (sign * moves.of_panel(_years_ago(load, series[0])) > abs(move) / 2).any():
        return None
    time = told(_last_tick(load.panel, series[0]), load.axis)
    return (
        f"{count:,} of {len(own):,}{' sampled' * (len(load.panel) < len(load.keys))} series "
        f"{'rose' if move > 0 else 'fell'} together {time}, typically by {abs(np.expm1(move)):.0%}, as if that "
        f"step were {'loaded twice' if move > 0 else 'only partly loaded'}"
    )


class _Moves:
    """Of series that share a frequency, at so many steps before each one's last."""

    def __init__(self, panel: Panel, series: Ints) -> None:
        self._series, self._last = series, panel.last_positions[series]
        self._rows = StepRows(Runs(np.diff(panel.offsets)), panel.positions, {})
        self._values = np.append(panel.values, np.nan)
        per_week = panel.calendars.steps_per_year[series[0]] * 7 * DAY / YEAR
        self.cycle = round(per_week) if per_week > 1.5 else 1
        """A week, where steps are shorter. The yearly cycle is left to the comparison with last year."""

    def of_series(self, back: Floats) -> Floats:
        """Series by step. NaN where there is no value, or no usual one above zero."""
        positions = self._last[:, None, None] - back[:, None] - self.cycle * np.arange(_CYCLES + 1)
        owners = np.broadcast_to(self._series[:, None, None], positions.shape)
        values = self._values[self._rows.places(owners, positions)]
        usual = _median(values[..., 1:], axis=-1)
        with np.errstate(all="ignore"):
            ratios = np.where(usual > 0, values[..., 0] / usual, np.nan)
            return np.asarray(np.log(ratios.clip(min=0)).clip(-_MOST_MOVE, _MOST_MOVE))

    def of_panel(self, back: Floats) -> Floats:
        return _median(self.of_series(back), axis=0)


def _series_with_news(load: Load, good: GoodLoad) -> Ints:
    """Those of the commonest frequency whose last value the last good load lacked, unless only a few have one."""
    paired, then, now = load.paired_with(good)
    later = now.runs.last(now.ticks) - then.runs.last(then.ticks)
    is_new = (later > 0) | ((later == 0) & (now.runs.last(now.values) != then.runs.last(then.values)))
    series, frequency = paired[is_new].tolist(), load.panel.calendars.frequency
    commonest = Counter(frequency[each] for each in series).most_common(1)
    series = [each for each in series if frequency[each] == commonest[0][0]]
    return np.array(series if 4 * len(series) >= len(paired) else [], np.int64)


def _is_sudden(move: float, moves: _Moves) -> bool:
    """Against the last few steps too, so that a lasting change soon passes, and against the panel's own noise."""
    span = max(moves.cycle, _RECENT_STEPS)
    recent = _median(moves.of_panel(np.unique(np.linspace(1, span, _RECENT_STEPS).round())), axis=0)
    earlier = moves.of_panel(np.arange(1.0, _EARLIER_MOVES + 1))
    deviation = 1.4826 * _median(np.abs(earlier - _median(earlier, axis=0)), axis=0)
    return bool(np.sign(move) * (move - recent) > FAR and abs(move) > FAR_IN_DEVIATIONS * deviation)


def _is_holiday(load: Load, series: Ints) -> bool:
    """By `model.holidays` or `input.country`, for most of the series."""
    panel = load.panel
    if not panel.calendars.steps_per_year[series[0]] > 200:
        return False
    extras, day = panel.extras(0), _last_day(panel, series[0])
    return 2 * sum(any(day in days for _, days in extras[each].holidays) for each in series) > len(series)


def _years_ago(load: Load, series: int) -> Floats:
    """The steps back to this date in each of the last two years, and to this weekday of the month, as holidays fall."""
    per_year = load.panel.calendars.steps_per_year[series]
    if not (load.axis.is_calendar and per_year > 1):
        return np.empty(0)
    if per_year < 200:
        return np.array([np.floor(per_year), np.ceil(per_year), np.rint(2 * per_year)])
    today = _EPOCH + timedelta(days=_last_day(load.panel, series))
    days = []
    for year in range(max(today.year - 2, 1), today.year):
        first = date(year, today.month, 1)
        weekday = (today.weekday() - first.weekday()) % 7 + (today.day - 1) // 7 * 7
        days += [first + timedelta(days=offset) for offset in (today.day - 1, weekday)]
    if load.panel.calendars.frequency[series] == "weekday":
        return np.array([np.busday_count(day, today) for day in days], np.float64)
    return np.rint([(today - day).days * per_year * DAY / YEAR for day in days])


def _last_tick(panel: Panel, series: int) -> float:
    return float(as_numbers(panel.times.slice(panel.offsets[series + 1] - 1, 1))[0])


def _last_day(panel: Panel, series: int) -> int:
    """On the local clock, in days since 1970."""
    return int(panel.calendars.clocks_at(np.array([series]), panel.last_positions[[series]])[0] // DAY)


def _median(numbers: Floats, axis: int) -> Floats:
    """Of those that are not NaN. Unlike `np.nanmedian`, it does not warn if none is."""
    ordered, count = np.sort(numbers, axis), (~np.isnan(numbers)).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, middle, axis) for middle in ((count - 1) // 2, count // 2))
    return np.squeeze(low + (high - low) / 2, axis)
