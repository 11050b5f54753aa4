"""The series plot: data, trend and forecast, above the probability of a knot and the slope."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from knotwise.arrays import Floats
from knotwise.exceptions import ConfigError
from knotwise.schema import level_columns
from knotwise.views import style
from knotwise.views.captions import legend_label, write_heading, write_legend
from knotwise.views.scales import make_room, wants_log_axis
from knotwise.views.selection import SeriesView
from knotwise.views.style import DATA, FORECAST, INK, KNOT, SHOCK, TREND, coordinates
from knotwise.views.wording import Step, moment

_MOST_DOTS = 250
_MOST_DRAWS = 1000
_LABEL_HEIGHTS = (0.985, 0.93)
_LABEL_WIDTH = 0.0075
"""Of one character, as a share of the time axis."""


def plot_series(view: SeriesView, draws: int = 0, grid: bool = False) -> Figure:
    if not 0 <= draws <= _MOST_DRAWS:
        raise ConfigError(f"A plot can show from 0 to {_MOST_DRAWS:,} draws, not {draws}.")
    is_fitted = view.summary["status"] == "ok"
    if (draws or grid) and not is_fitted:
        raise ConfigError(f"A series that is {view.summary['status']} has no posterior. Plot it without options.")
    heights = [4.6, 0.85, 1.3, *[3.0] * grid] if is_fitted else [2.8]
    figure = style.NotebookFigure(
        figsize=(10, 0.9 + sum(heights)),
        layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.1, hspace=0),
        facecolor="white",
    )
    rows = figure.add_gridspec(len(heights), height_ratios=heights)
    main = figure.add_subplot(rows[0])
    times = coordinates(view.fitted["time"])

    style.dress(main, "")
    style.mark_times(main.xaxis, view.fitted["time"].dtype)
    _draw_data_and_trend(main, view, times)
    _draw_forecast(main, view)
    _draw_shocks(main, view, times)
    _set_limits(main, view, times)
    _draw_knots(main, view)
    if is_fitted:
        chances, slopes = (figure.add_subplot(rows[row], sharex=main) for row in (1, 2))
        _draw_chances(chances, view, times)
        _draw_slope(slopes, view, times)
        for axes in (main, chances):
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)
    if draws or grid:
        from knotwise.views.posterior import Posterior  # Only these options need the compiled model.

        posterior = Posterior(view)
        if draws:
            posterior.overlay_draws(main, draws)
        if grid:
            posterior.draw_grid(figure, rows[-1])
    write_heading(main, view)
    write_legend(figure, main)
    return figure


def _draw_data_and_trend(axes: Axes, view: SeriesView, times: Floats) -> None:
    value, trend, lower, upper = _columns(view.fitted, "value", "trend", "trend_lower", "trend_upper")
    is_seasonal = (view.fitted["seasonal"] != 0).any()
    if len(times) > _MOST_DOTS or is_seasonal:
        # A gap in the data is a gap in the line; a lone observation between two gaps stays visible as a dot.
        gaps = np.flatnonzero(np.diff(times) > 4 * np.median(np.diff(times))) + 1
        lone = [start + order for order, start in enumerate([0, *gaps]) if start + 1 in (*gaps, len(times))]
        line = np.insert(times, gaps, np.nan), np.insert(value, gaps, np.nan)
        width = 0.6 if len(times) > _MOST_DOTS else 1
        axes.plot(*line, ".-" if lone else "-", markevery=lone, markersize=3, color=DATA, linewidth=width, label="Data")
    else:
        size = 5.5 if len(times) < 30 else 3.4
        axes.plot(times, value, "o", color=DATA, markersize=size, markeredgewidth=0, label="Data", zorder=2.5)
    if np.isfinite(trend).any():
        axes.fill_between(times, lower, upper, color=TREND, alpha=0.2, linewidth=0)
        axes.plot(times, trend, color=TREND, linewidth=1.8, label=legend_label("Trend", view))


def _draw_forecast(axes: Axes, view: SeriesView) -> None:
    future = view.forecasts
    if future.is_empty():
        return
    times = coordinates(future["time"])
    bands = {level: level_columns(level) for level in view.settings.forecast.extra_levels}
    bands[view.settings.output.level] = ("lower", "upper")
    for names in bands.values():
        lower, upper = _columns(future, *names)
        if future.height == 1:
            axes.vlines(times, lower, upper, color=FORECAST, alpha=0.25, linewidth=6)
        else:
            axes.fill_between(times, lower, upper, color=FORECAST, alpha=0.18, linewidth=0)
    label = legend_label("Forecast", view, *bands)
    marker = "o" if future.height == 1 else ""
    axes.plot(times, coordinates(future["forecast"]), marker=marker, color=FORECAST, linewidth=1.6, label=label)


def _draw_shocks(axes: Axes, view: SeriesView, times: Floats) -> None:
    for kind, column, marker in (("jump", "trend", "D"), ("outlier", "value", "o")):
        at = coordinates(view.shocks.filter(kind=kind)["time"])
        if len(at):
            height = np.interp(at, times, coordinates(view.fitted[column]))
            look: dict[str, Any] = {"color": SHOCK, "markerfacecolor": "none"} if kind == "outlier" else {"color": INK}
            size = 8 if kind == "outlier" else 4.5
            axes.plot(at, height, marker, markersize=size, markeredgewidth=1.5, label=kind.title(), zorder=3, **look)


def _set_limits(axes: Axes, view: SeriesView, times: Floats) -> None:
    end = np.nanmax([times[-1], *coordinates(view.forecasts["time"])])
    margin = 0.015 * (end - times[0]) or 1
    axes.set_xlim(*style.within_calendar(np.array([times[0] - margin, end + margin]), view.fitted["time"].dtype))

    values = coordinates(view.fitted["value"])
    is_log = bool(wants_log_axis(view.summary["transform"] == "log", *_extent(values))[0])
    shown = np.concatenate([values, *_columns(view.fitted, "trend"), *_columns(view.forecasts, "forecast")])
    bands = np.concatenate(
        [shown, *_columns(view.fitted, "trend_lower", "trend_upper"), *_columns(view.forecasts, "lower", "upper")]
    )
    if is_log:
        shown, bands = np.log10(shown[shown > 0]), np.log10(bands[bands > 0])
    (low,), (high,) = make_room(*_extent(shown), *_extent(bands))
    margin = 0.05 * (high - low) or 0.1 * abs(high) or 1
    low, high = low - margin, high + (1 + min(view.knots.height, 2)) * margin  # Room for the knots' labels.
    if is_log:
        style.use_log_scale(axes, high - low)
        axes.set_title("Log scale", loc="right", fontsize=9, color=DATA, pad=6)
        low, high = 10**low, 10**high
    axes.set_ylim(low, high)


def _draw_knots(axes: Axes, view: SeriesView) -> None:
    left, right = axes.get_xlim()
    taken_until = dict.fromkeys(_LABEL_HEIGHTS, -np.inf)
    labelled: set[bool] = set()
    places = zip(*_columns(view.knots, "time", "time_lower", "time_upper"), strict=True)
    for (at, lower, upper), (time, is_fixed) in zip(places, view.knots["time", "fixed"].rows(), strict=True):
        label = "Fixed knot" if is_fixed else legend_label("Knot", view)
        axes.axvspan(lower, upper, color=KNOT, alpha=0.1, linewidth=0, zorder=0)
        line = axes.axvline(at, color=KNOT, linewidth=1, linestyle="--" if is_fixed else "-", zorder=1)
        if is_fixed not in labelled:
            line.set_label(label)
            labelled.add(is_fixed)
        text = moment(time, view.summary["frequency"], short=True)
        half_width = _LABEL_WIDTH * (right - left) * (len(text) + 1) / 2
        if height := next((height for height, end in taken_until.items() if at - half_width >= end), None):
            taken_until[height] = at + half_width
            box = {"facecolor": "white", "edgecolor": KNOT, "linewidth": 0.6, "boxstyle": "round,pad=0.25"}
            place = axes.get_xaxis_transform()
            axes.text(at, height, text, transform=place, ha="center", va="top", fontsize=8, color=INK, bbox=box)


def _draw_chances(axes: Axes, view: SeriesView, times: Floats) -> None:
    chances = np.nan_to_num(coordinates(view.fitted["p_knot"]))
    style.dress(axes, "Probability of a knot")
    width = np.clip(450 * np.median(np.diff(times)) / np.ptp(axes.get_xlim()), 1, 12)
    visible = chances > 0
    axes.vlines(times[visible], 0, chances[visible], color=KNOT, linewidth=width, capstyle="butt")
    axes.set_ylim(0, max(0.1, 1.08 * chances.max()))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))


def _draw_slope(axes: Axes, view: SeriesView, times: Floats) -> None:
    """With each segment's interval. Under a log it is growth, which is what stays level between knots."""
    step = Step.of(view.summary["frequency"])
    slope, trend = _columns(view.fitted, "slope", "trend")
    lower, upper = _columns(view.segments, "slope_lower", "slope_upper")
    if view.summary["transform"] == "log":
        period, steps = step.for_growth
        style.dress(axes, f"Growth per {period.name}")
        axes.yaxis.set_major_formatter(style.Readable("%"))
        annual = np.array(_columns(view.segments, "growth_pct_per_year_lower", "growth_pct_per_year_upper"))
        with np.errstate(all="ignore"):
            slope = 100 * np.expm1(steps * slope / trend)
            lower, upper = 100 * np.expm1(np.log1p(annual / 100) * steps / (step.per_year or np.nan))
    else:
        style.dress(axes, f"Slope per {step.name}")
    for start, end, low, high in zip(*_columns(view.segments, "start_time", "end_time"), lower, upper, strict=True):
        if np.isfinite(high) and low != -100:
            axes.fill_between([start, end], low, high, color=TREND, alpha=0.2, linewidth=0)
    axes.axhline(0, color=DATA, linewidth=0.8)
    axes.step(times, slope, where="pre", color=TREND, linewidth=1.6)
    axes.margins(y=0.12)


def _columns(frame: pl.DataFrame, *names: str) -> list[Floats]:
    return [coordinates(frame[name]) for name in names]


def _extent(values: Floats) -> tuple[Floats, Floats]:
    return np.nanmin(values, keepdims=True), np.nanmax(values, keepdims=True)
