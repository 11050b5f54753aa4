"""Shade a series' events and muted spans, and name the latest of each."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from knotwise.arrays import Floats
from knotwise.inputs.calendars.axis import DAY
from knotwise.views.plot.style import DATA, INK, SHOCK, coordinates, users_text
from knotwise.views.selection import SeriesView
from knotwise.wording import printable

_LOOKS: dict[str, dict[str, Any]] = {
    "event": {"label": "Event", "facecolor": (SHOCK, 0.13), "edgecolor": (SHOCK, 0.3)},
    "muted": {"label": "Muted", "facecolor": (DATA, 0.05), "edgecolor": (DATA, 0.3), "hatch": "///"},
}
_NAME_WIDTH = 0.018
"""The share of the time axis that a name takes. Of names that would overlap, the latest is written."""


def draw_spans(axes: Axes, view: SeriesView) -> None:
    """The time axis must have its limits."""
    left, right = axes.get_xlim()
    starts, ends = (_placed(view.spans[name].to_numpy(), view.fitted["time"].dtype) for name in ("start", "end"))
    spans = view.spans.with_columns(start=starts.clip(left, right), end=ends.clip(left, right))
    spans = spans.filter((starts <= right) & (ends >= left))
    for kind, look in _LOOKS.items():
        if own := spans.filter(kind=kind).select("start", "end").unique(maintain_order=True).rows():
            boxes = [[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end in own]
            shade = PolyCollection(boxes, transform=axes.get_xaxis_transform(), linewidth=0.5, zorder=0.6, **look)
            axes.add_collection(shade, autolim=False)
    named = (
        spans.drop_nulls("text")
        .sort("start", "text", descending=True)
        .unique("text", keep="first", maintain_order=True)
    )
    free = np.inf
    for text, start in named.select("text", "start").iter_rows():
        if start <= free:
            place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
            place |= {"rotation": 90, "ha": "right", "va": "top", "size": 7.5, "color": INK}
            axes.annotate(printable(text, 28), (start, 1), (-1, -3), in_layout=False, **place, **users_text())
            free = start - _NAME_WIDTH * (right - left)


def _placed(ticks: Floats, time_type: pl.DataType) -> Floats:
    """A date is drawn at its midnight, so the shade of a day starts half a day before."""
    if not time_type.is_temporal():
        return ticks
    return np.asarray(ticks / DAY + coordinates(pl.Series([date(1970, 1, 1)]))[0] - 0.5 * (time_type == pl.Date))
