"""The parts of a series on axes of their own: the trend, each season, the effects and the residual.

The tables hold the seasons' sum. A moving average over one cycle removes that season and keeps the longer ones, as in
the classical decomposition, so they are split off from the shortest up.
"""

from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa
from matplotlib.axes import Axes

from knotwise.arrays import Floats
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.steps import FISCAL_NAMES, given_step, periods_of
from knotwise.views.plot import style
from knotwise.views.plot.panels import Panel
from knotwise.views.plot.style import DATA, FORECAST, SHOCK, columns
from knotwise.views.plot.trend import draw_trend
from knotwise.views.selection import SeriesView
from knotwise.wording import Step, number

_HEIGHT = 1.2
_NEGLIGIBLE = 0.1
"""A part with less than this share of the seasons' standard deviation stays with the next."""
_MOST_CYCLES, _CYCLES_SHOWN = 30, 6
_NAMES = {1.0: "Daily", 7.0: "Weekly", 365.25: "Yearly"}


def component_panels(view: SeriesView) -> list[Panel]:
    """Under a log, the seasons and effects are in percent of the trend."""
    times, trend, seasonal, effects, residual = columns(view.open, "time", "trend", "seasonal", "effects", "residual")
    is_log = view.summary["transform"] == "log" and bool(np.all((trend > 0) & (trend + seasonal > 0)))
    draw = partial(_draw_part, time_type=view.fitted["time"].dtype, unit="%" * is_log)
    panels = [Panel(_HEIGHT, True, partial(_draw_trend, view=view))]

    steps, periods = _cycles(view, times)
    for period, part in split_seasons(steps, np.log1p(seasonal / trend) if is_log else seasonal, list(periods)):
        title, heights = periods.get(period, "Season"), 100 * np.expm1(part) if is_log else part
        is_crowded = steps[-1] > _MOST_CYCLES * period
        shown = steps >= (steps[-1] - _CYCLES_SHOWN * period if is_crowded else 0)
        title += f", the last {_CYCLES_SHOWN} cycles" * bool(is_crowded)
        own = partial(draw, title=title, times=times[shown], heights=heights[shown], colour=FORECAST)
        panels.append(Panel(_HEIGHT, not is_crowded, own))
    if np.nan_to_num(effects).any():
        heights = 100 * effects / (trend + seasonal) if is_log else effects
        own = partial(draw, title="Holidays, events and regressors", times=times, heights=heights, colour=SHOCK)
        panels.append(Panel(_HEIGHT, True, own))
    own = partial(draw, title="Residual", times=times, heights=residual, colour=DATA, unit="")
    return [*panels, Panel(_HEIGHT, True, own)]


def split_seasons(steps: Floats, total: Floats, periods: list[float]) -> list[tuple[float, Floats]]:
    """Each season that shows, with its period. They add up to `total`. `steps` count from 0, and may have gaps."""
    least, rest = _NEGLIGIBLE * np.nanstd(total), np.nan_to_num(total)
    parts: list[tuple[float, Floats]] = []
    if not least > 0:
        return []
    for period in periods[:-1]:
        longer = _moving_average(steps, rest, period)
        if np.std(longer) < least:
            return [*parts, (period, rest)]
        if np.std(rest - longer) >= least:
            parts, rest = [*parts, (period, rest - longer)], longer
    return [*parts, (periods[-1] if periods else np.inf, rest)]


def _moving_average(steps: Floats, values: Floats, width: float) -> Floats:
    """Each value stands for the step around it. Near an end the window stays inside the series."""
    centres = np.clip(steps, width / 2 - 0.5, max(steps[-1] + 0.5 - width / 2, width / 2 - 0.5))
    edges = np.column_stack([steps - 0.5, steps + 0.5]).ravel()

    def within(amounts: Floats) -> Floats:
        reached = np.column_stack([amounts.cumsum() - amounts, amounts.cumsum()]).ravel()
        return np.asarray(
            np.interp(centres + width / 2, edges, reached) - np.interp(centres - width / 2, edges, reached)
        )

    return within(values) / within(np.ones(len(values)))


def _cycles(view: SeriesView, times: Floats) -> tuple[Floats, dict[float, str]]:
    """The step of each observation, and the title of each period, shortest first. Weekdays count as days."""
    frequency, periods = view.summary["frequency"], view.settings.model.seasonality
    step, is_calendar = Step.of(frequency), view.fitted["time"].dtype.is_temporal()
    if not (step.per_year and is_calendar):
        given = () if isinstance(periods, str) else sorted(periods)
        return (times - times[0]) / np.median(np.diff(times)), {own: f"Season of {own:g} steps" for own in given}
    if isinstance(periods, str) and frequency in FISCAL_NAMES.values():
        periods = (step.per_year,) * (step.per_year > 1)
    elif isinstance(periods, str):
        unit = given_step(frequency, Axis(pa.timestamp("ms")))
        periods = periods_of(*unit) if unit else ()
    days, stretch = 365.25 / step.per_year, 7 / 5 if frequency == "weekday" else 1
    names = {period: _NAMES.get(round(period * days, 2)) for period in sorted(periods)}
    titles = {
        own * stretch: f"{name} season" if name else f"Season of {number(own)} steps" for own, name in names.items()
    }
    return np.rint((times - times[0]) * stretch / days), titles


def _draw_trend(axes: Axes, view: SeriesView) -> None:
    style.dress(axes, "Trend")
    draw_trend(axes, view)


def _draw_part(
    axes: Axes, title: str, times: Floats, heights: Floats, colour: str, time_type: pl.DataType, unit: str
) -> None:
    style.dress(axes, title)
    style.mark_times(axes.xaxis, time_type)
    axes.yaxis.set_major_formatter(style.Readable(unit))
    axes.plot(times, heights, color=colour, linewidth=0.6 if len(times) > 250 else 1.2)
