"""The panels below the trend: the probability of a knot, the slope, and a close-up of a short forecast."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from knotwise.views.plot import style
from knotwise.views.plot.style import DATA, KNOT, TREND, columns
from knotwise.views.plot.trend import draw_forecast, draw_series
from knotwise.views.selection import SeriesView
from knotwise.wording import Step

_LEGIBLE_SHARE = 0.06
"""A forecast that takes less of the time axis gets a close-up."""
_FEWEST_RECENT, _HORIZONS_BACK = 42, 3


class Panel(NamedTuple):
    height: float
    """In inches."""
    spans_series: bool
    """Whether it has the main axes' times."""
    draw: Callable[[Axes], None]


def usual_panels(view: SeriesView) -> list[Panel]:
    panels = [Panel(0.6, True, partial(_draw_chances, view=view))]
    if not view.wanders:  # Otherwise the ribbon has said it.
        panels.append(Panel(1.1, True, partial(_draw_slope, view=view)))
    horizon = view.forecasts.height
    count = max(_FEWEST_RECENT, _HORIZONS_BACK * horizon)
    if horizon and view.settings.input.cumulative:
        panels.append(Panel(2.0, False, partial(_draw_totals, view=view)))
    elif 0 < horizon < _LEGIBLE_SHARE * view.fitted.height and view.fitted.height > 3 * count:
        recent = replace(view, fitted=view.fitted.tail(count))
        panels.append(Panel(2.0, False, partial(draw_series, view=recent, title="The latest data and the forecast")))
    return panels


def _draw_totals(axes: Axes, view: SeriesView) -> None:
    style.dress(axes, "The forecast of the running total")
    style.mark_times(axes.xaxis, view.fitted["time"].dtype)
    draw_forecast(axes, view)


def _draw_chances(axes: Axes, view: SeriesView) -> None:
    times, chances = columns(view.fitted, "time", "p_knot")
    chances = np.nan_to_num(chances)
    style.dress(axes, "Chance of a bend")
    width = np.clip(450 * np.median(np.diff(times)) / np.ptp(axes.get_xlim()), 1, 12)
    visible = chances > 0
    axes.vlines(times[visible], 0, chances[visible], color=KNOT, linewidth=width, capstyle="butt")
    axes.set_ylim(0, max(0.1, 1.08 * chances.max()))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(2, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))


def _draw_slope(axes: Axes, view: SeriesView) -> None:
    """With each segment's interval. Under a log it is growth, which is what stays level between knots."""
    step = Step.of(view.summary["frequency"])
    times, slope, trend = columns(view.open, "time", "slope", "trend")
    lower, upper = columns(view.segments, "slope_lower", "slope_upper")
    if view.summary["transform"] == "log":
        period, steps = step.for_growth
        style.dress(axes, f"Growth per {period.name}")
        axes.yaxis.set_major_formatter(style.Readable("%"))
        annual = np.array(columns(view.segments, "growth_pct_per_year_lower", "growth_pct_per_year_upper"))
        with np.errstate(all="ignore"):
            slope = 100 * np.expm1(steps * slope / trend)
            lower, upper = 100 * np.expm1(np.log1p(annual / 100) * steps / (step.per_year or np.nan))
    else:
        style.dress(axes, f"Slope per {step.name}")
    for start, end, low, high in zip(*columns(view.segments, "start_time", "end_time"), lower, upper, strict=True):
        if np.isfinite(high) and low != -100:
            axes.fill_between([start, end], low, high, color=TREND, alpha=0.2, linewidth=0)
    axes.axhline(0, color=DATA, linewidth=0.8)
    axes.step(times, slope, where="pre", color=TREND, linewidth=1.6)
    axes.margins(y=0.12)
