"""The words around a plot: its heading and its legend."""

import textwrap
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from knotwise.config.input import InputSettings
from knotwise.views.paces import ZERO, pace
from knotwise.views.plot.style import DATA, INK, TREND, users_text
from knotwise.views.selection import SeriesView
from knotwise.wording import certainty, counted, moment, printable, signed, signed_percent, window_name, with_plurals

_MOST_WINDOWS, _MOST_PERCENT = 4, 1000


def write_heading(axes: Axes, view: SeriesView, is_log: bool) -> None:
    message = printable(with_plurals(view.summary["message"] or ""), 260)
    as_of = [] if view.as_of is None else [f"As of {printable(view.as_of, 40)}"]
    facts = " · ".join([*as_of, *_facts(view), *_scales(view.settings.input, is_log)])
    lines = [*_history(view), facts, *textwrap.wrap(f"Note: {message}" if message else "", 130)]
    axes.set_title("\n".join(lines), loc="left", fontsize=9.5, color=DATA, pad=10, **users_text())
    if view.name:
        above = {"xycoords": "axes fraction", "textcoords": "offset points", "xytext": (0, 12 + 12 * len(lines))}
        look: dict[str, Any] = above | users_text()
        axes.annotate(printable(view.name, 70), (0, 1), size=14, weight="bold", va="bottom", color=INK, **look)


def legend_label(name: str, view: SeriesView, *levels: float) -> str:
    """With the levels of the line's bands, where it has any."""
    if view.summary["status"] != "ok":
        return name
    return f"{name}, {' and '.join(f'{100 * level:g}%' for level in sorted(levels or [view.settings.output.level]))}"


def write_legend(figure: Figure, axes: Axes) -> None:
    artists, labels = axes.get_legend_handles_labels()
    keys: list[Any] = []
    for artist, label in zip(artists, labels, strict=True):
        if isinstance(artist, LineCollection):  # The draws themselves are too faint to make a key.
            keys.append(Line2D([], [], color=TREND, linewidth=0.6))
        elif isinstance(artist, Line2D) and label.endswith("%"):
            keys.append((Patch(color=artist.get_color(), alpha=0.18, linewidth=0), artist))
        else:
            keys.append(artist)
    across = len(keys) if len(keys) <= 6 else (len(keys) + 1) // 2
    figure.legend(keys, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=9, columnspacing=1.2)


def _history(view: SeriesView) -> list[str]:
    """The series' summary, and the growth over the first few windows."""
    is_phased = view.summary["status"] == "ok" and view.phases.height
    opening = view.summary.get("summary") or (_last_phase(view) if is_phased else None)
    if opening is None:
        return []
    windows = view.growth.filter(pl.col("change").is_not_null()).head(_MOST_WINDOWS if is_phased else 0)
    parts = [f"{window_name(window['window'])} {_growth(window)}" for window in windows.iter_rows(named=True)]
    return textwrap.wrap(" · ".join([opening, *parts]), 130)


def _last_phase(view: SeriesView) -> str:
    """For a run that has no summaries."""
    frequency, last = view.summary["frequency"], view.phases.row(-1, named=True)
    since = f"since {moment(last['start_time'], frequency)}"
    if last["unit"] == ZERO:
        return f"Zero {since}"
    sentence = f"{last['direction'].capitalize()} {since}" + (f" ({text})" if (text := pace(last, frequency)) else "")
    if last["begins_with"] == "jump":
        sentence += f", after a jump {'down' if last['start_level'] < view.phases['end_level'][-2] else 'up'}"
    return sentence


def _growth(window: dict[str, Any]) -> str:
    percent, yearly = window["change_pct"], window["growth_pct_per_year"]
    if percent is None:
        return signed(window["change"])
    return signed_percent(percent) if percent < _MOST_PERCENT or yearly is None else f"{signed_percent(yearly)} a year"


def _scales(given: InputSettings, is_log: bool) -> list[str]:
    remarks = {"log scale": is_log, "growth is the rate's": given.exposure is not None, "increments": given.cumulative}
    return [remark for remark, applies in remarks.items() if applies]


def _facts(view: SeriesView) -> list[str]:
    """Where the phases mark the turns, jumps among them, a chance of a bend alone would seem to contradict them."""
    summary = view.summary
    observations = counted(summary["n_obs"], "observation")
    if summary["status"] != "ok":
        return [summary["status"].replace("_", " ").capitalize(), observations]
    if view.wanders:
        return [observations]
    knots = counted(summary["n_knots"], "knot")
    errors = f"{summary['error_model']} errors".replace("ARIMA(0,0,0)", "independent")
    if summary["p_change"] is None:
        return [knots, observations, errors]
    return [
        f"Chance of a lasting bend {certainty(summary['p_change'])}",
        f"likeliest count {knots}",
        observations,
        errors,
    ]
