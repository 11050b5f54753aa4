"""The data, the trend and the forecast on one pair of axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from knotwise.arrays import Floats, Ints
from knotwise.schema import level_columns
from knotwise.views.plot import style
from knotwise.views.plot.captions import legend_label
from knotwise.views.plot.spans import draw_spans
from knotwise.views.plot.style import DATA, FORECAST, INK, SHOCK, TREND, columns, coordinates
from knotwise.views.scales import make_room, wants_log_axis
from knotwise.views.selection import SeriesView

_MOST_DOTS = 250


def draw_series(axes: Axes, view: SeriesView, title: str = "") -> None:
    if view.settings.input.cumulative:  # The forecasts are totals, and the rest are their increments.
        view = replace(view, forecasts=view.forecasts.clear())
    style.dress(axes, title)
    style.mark_times(axes.xaxis, view.fitted["time"].dtype)
    _draw_data(axes, view)
    draw_trend(axes, view)
    draw_forecast(axes, view)
    _draw_shocks(axes, view)
    _set_limits(axes, view)
    if len(view.spans):
        draw_spans(axes, view)


def draw_trend(axes: Axes, view: SeriesView) -> None:
    """It runs through gaps in the data and closed weekends, but not through a spell of structural zeros."""
    (times,), (zeros,) = columns(view.open, "time"), columns(view.closed, "time")
    gaps = _gaps(times)
    spells = gaps[zeros.searchsorted(times[gaps]) > zeros.searchsorted(times[gaps - 1])]
    times, trend, lower, upper = (
        np.insert(own, spells, np.nan) for own in columns(view.open, "time", "trend", "trend_lower", "trend_upper")
    )
    if np.isfinite(trend).any():
        axes.fill_between(times, lower, upper, color=TREND, alpha=0.2, linewidth=0, zorder=2.2)
        axes.plot(times, trend, color=TREND, linewidth=1.6, label=legend_label("Trend", view), zorder=2.6)


def _gaps(times: Floats) -> Ints:
    """The observations that follow one."""
    steps = np.diff(times)
    return np.flatnonzero(steps > 4 * np.median(steps)) + 1 if len(steps) else np.empty(0, np.int64)


def _draw_data(axes: Axes, view: SeriesView) -> None:
    times, value = columns(view.open, "time", "value")
    if len(times) > _MOST_DOTS or (view.open["seasonal"] != 0).any():
        # A gap in the data is a gap in the line; a lone observation between two gaps stays visible as a dot.
        gaps = _gaps(times)
        lone = [start + order for order, start in enumerate([0, *gaps]) if start + 1 in (*gaps, len(times))]
        line = np.insert(times, gaps, np.nan), np.insert(value, gaps, np.nan)
        look: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.55} if len(times) > _MOST_DOTS else {"linewidth": 0.9}
        axes.plot(*line, ".-" if lone else "-", markevery=lone, markersize=3, color=DATA, label="Data", **look)
    else:
        size = 5.5 if len(times) < 30 else 3.4
        axes.plot(times, value, "o", color=DATA, markersize=size, markeredgewidth=0, label="Data", zorder=2.5)
    if view.closed.height:
        zeros = columns(view.closed, "time", "value")
        axes.plot(*zeros, "x", color=DATA, markersize=4, markeredgewidth=0.7, label="Closed or stopped")


def draw_forecast(axes: Axes, view: SeriesView) -> None:
    future = view.forecasts
    if future.is_empty():
        return
    times = coordinates(future["time"])
    bands = {level: level_columns(level) for level in view.settings.forecast.extra_levels}
    bands[view.settings.output.level] = ("lower", "upper")
    for names in bands.values():
        lower, upper = columns(future, *names)
        if future.height == 1:
            axes.vlines(times, lower, upper, color=FORECAST, alpha=0.25, linewidth=6)
        else:
            axes.fill_between(times, lower, upper, color=FORECAST, alpha=0.18, linewidth=0)
    label = legend_label("Forecast", view, *bands)
    marker, width = "o" if future.height == 1 else "", 0.8 if view.fitted.height > _MOST_DOTS else 1.6
    axes.plot(times, coordinates(future["forecast"]), marker=marker, color=FORECAST, linewidth=width, label=label)


def _draw_shocks(axes: Axes, view: SeriesView) -> None:
    times = coordinates(view.open["time"])
    for kind, column, marker in (("jump", "trend", "D"), ("outlier", "value", "o")):
        at = coordinates(view.shocks.filter(kind=kind)["time"])
        if len(at) and len(times) and len(at := at[at >= times[0]]):
            height = np.interp(at, times, coordinates(view.open[column]))
            look: dict[str, Any] = {"color": SHOCK, "markerfacecolor": "none"} if kind == "outlier" else {"color": INK}
            size = 6.5 if kind == "outlier" else 4
            axes.plot(at, height, marker, markersize=size, markeredgewidth=1.2, label=kind.title(), zorder=3, **look)


def _set_limits(axes: Axes, view: SeriesView) -> None:
    times, values = columns(view.fitted, "time", "value")
    end = np.nanmax([times[-1], *coordinates(view.forecasts["time"])])
    margin = 0.015 * (end - times[0]) or 1
    axes.set_xlim(*style.within_calendar(np.array([times[0] - margin, end + margin]), view.fitted["time"].dtype))

    is_log = bool(wants_log_axis(view.summary["transform"] == "log", *_extent(values))[0])
    shown = np.concatenate([values, *columns(view.open, "trend"), *columns(view.forecasts, "forecast")])
    bounds = *columns(view.open, "trend_lower", "trend_upper"), *columns(view.forecasts, "lower", "upper")
    bands = np.concatenate([shown, *bounds])
    if is_log:
        shown, bands = np.log10(shown[shown > 0]), np.log10(bands[bands > 0])
    (low,), (high,) = make_room(*_extent(shown), *_extent(bands))
    margin = 0.05 * (high - low) or 0.1 * abs(high) or 1
    low, high = low - margin, high + margin
    if is_log:
        style.use_log_scale(axes, high - low)
        low, high = 10**low, 10**high
    axes.set_ylim(low, high)


def _extent(values: Floats) -> tuple[Floats, Floats]:
    return np.nanmin(values, keepdims=True), np.nanmax(values, keepdims=True)
