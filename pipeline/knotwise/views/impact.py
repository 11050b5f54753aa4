"""An intervention's plot: what happened against what was expected, and the effect so far."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from knotwise.arrays import Bools, Floats
from knotwise.exceptions import ConfigError
from knotwise.inputs.ids import to_output
from knotwise.schema import IMPACT_TABLES
from knotwise.store.run import Run
from knotwise.views.impact_wording import effect_rows, headline, series_name
from knotwise.views.plot import style
from knotwise.wording import counted, printable

_LEAST_HISTORY, _HISTORY_SPANS = 60, 3
"""So many steps before the start are drawn, or so many times the intervention's length."""
_MOST_LISTED = 10


def plot_impact(run: Run, name: str | None = None, series: Sequence[object] = ()) -> Figure:
    """Without `series`, all of the intervention's series together."""
    row, members = _choose(effect_rows(run), name, series)
    path = _path(run, row)
    times, treated = style.coordinates(path["time"]), path["treated"].to_numpy()
    band = f"{100 * run.settings.output.level:g}%"

    basis = counted(row["n_controls"], "control") if row["n_controls"] else "its own past"
    note = printable(f"Note: {row['message']}" if row["message"] else "", 300)
    lines = [*textwrap.wrap(headline(row, run), 135), f"Measured against {basis}", *textwrap.wrap(note, 135)]
    height = 6.4 + 0.17 * len(lines)
    figure = style.NotebookFigure(figsize=(10, height), facecolor="white")
    margins = {"left": 0.08, "right": 0.98, "bottom": 0.5 / height, "top": 5.55 / height, "hspace": 0.2}
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2], gridspec_kw=margins)
    title = " · ".join(filter(None, [row["name"], series_name(members[0]) if len(members) == 1 else ""]))
    words: dict[str, Any] = {"va": "top", **style.users_text()}
    figure.text(0.08, 1 - 0.15 / height, printable(title, 80), size=14, weight="bold", color=style.INK, **words)
    figure.text(0.08, 1 - 0.48 / height, "\n".join(lines), size=9.5, color=style.DATA, **words)

    style.dress(top, "Actual and expected" + ", summed over the series" * (row["n_series"] > 1))
    _draw_band(top, times, path, "expected", style.TREND, f"Expected without it, {band}")
    top.plot(times, style.coordinates(path["value"]), color=style.INK, linewidth=1.1, label="Actual")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=9, borderaxespad=0)
    style.hide_times(top)

    style.dress(bottom, f"Cumulative effect, {band}")
    bottom.axhline(0, color=style.DATA, linewidth=0.8)
    first = int(treated.argmax())
    _draw_band(bottom, times[first - 1 :], path[first - 1 :].fill_null(0), "cumulative", style.KNOT)
    style.mark_times(bottom.xaxis, path["time"].dtype)
    for axes in (top, bottom):
        _shade(axes, times, treated)
    bottom.set_xlim(times[0], times[-1])
    return figure


def _choose(
    rows: list[dict[str, Any]], name: str | None, series: Sequence[object]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The row to draw, and the rows of the series in it."""
    names = list(dict.fromkeys(row["name"] for row in rows))
    if name is None and len(names) == 1:
        [name] = names
    if name not in names:
        fault = "Name the intervention to draw" if name is None else f"There is no intervention {name!r}"
        raise ConfigError(f"{fault}. Choose from {_listed(names)}.")
    row, *members = (row for row in rows if row["name"] == name)
    if series:
        ids = tuple(to_output(pl.Series([each]), pa.string())[0] for each in series)
        if not (found := [each for each in (*members, row) if each["ids"] == ids]):
            raise ConfigError(f"{name!r} has no series {ids}. Choose from {_listed(list(map(series_name, members)))}.")
        row, members = found[0], members if found[0] is row else found[:1]
    if not row["n_series"]:
        raise ConfigError(f"There is nothing to draw for {name!r}: {row['message']}.")
    return row, members


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MOST_LISTED])) + ", …" * (len(names) > _MOST_LISTED)


def _path(run: Run, row: dict[str, Any]) -> pl.DataFrame:
    """Under the declared names, from a little before the start."""
    labels = (*row["ids"], row["name"])
    path = run.scan("paths").filter(pl.nth(1 + i).eq_missing(label) for i, label in enumerate(labels)).collect()
    path = path[:, 1 + len(row["ids"]) :]
    path.columns = [column.name for column in IMPACT_TABLES["paths"].columns]
    first = int(path["treated"].to_numpy().argmax())
    return path[max(first - max(_LEAST_HISTORY, _HISTORY_SPANS * (len(path) - first)), 0) :]


def _draw_band(axes: Axes, times: Floats, path: pl.DataFrame, name: str, colour: str, label: str | None = None) -> None:
    middle, lower, upper = style.columns(path, name, f"{name}_lower", f"{name}_upper")
    axes.fill_between(times, lower, upper, color=colour, alpha=0.18, linewidth=0)
    axes.plot(times, middle, color=colour, linewidth=1.4, label=label)


def _shade(axes: Axes, times: Floats, treated: Bools) -> None:
    """From halfway to the step before each spell, to halfway to the step after it."""
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    for start, end in edges[np.flatnonzero(np.diff(treated, prepend=False, append=False))].reshape(-1, 2):
        axes.axvspan(start, end, color=style.FAINT, alpha=0.5, linewidth=0, zorder=0)
