"""How a plot looks: its colours, fonts and axes."""

import io
import math
from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from knotwise.arrays import Floats
from knotwise.wording import number

# The hues are Okabe and Ito's, which stay apart under each kind of colour blindness.
TREND, KNOT, FORECAST, SHOCK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
RISING, FALLING, FLAT = "#56B4E9", "#E69F00", "#CBD2D9"
INK, DATA, FAINT = "#1F2933", "#616E7C", "#E4E7EB"

_FALLBACK_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive and might open a window."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@cache
def users_text() -> dict[str, Any]:
    """Text properties under which `$` is a dollar, and other scripts use such fonts as are installed."""
    installed = font_manager.get_font_names()
    families = ["DejaVu Sans", *(family for family in _FALLBACK_FONTS if family in installed)]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def coordinates(column: pl.Series) -> Floats:
    """Numbers to plot: NaN for null, and for dates matplotlib's days, by the local clock."""
    if not column.dtype.is_temporal():
        return column.cast(pl.Float64).to_numpy()
    wall_clock = column.dt.replace_time_zone(None) if column.dtype == pl.Datetime else column
    return np.asarray(dates.date2num(wall_clock.to_numpy()), np.float64)  # type: ignore[no-untyped-call]


def columns(frame: pl.DataFrame, *names: str) -> list[Floats]:
    return [coordinates(frame[name]) for name in names]


def within_calendar(limits: Floats, time_type: pl.DataType) -> Floats:
    """matplotlib's dates run from the year 1 to 9999."""
    if not time_type.is_temporal():
        return limits
    first, last = coordinates(pl.Series([date.min, date.max]))
    return np.clip(limits, first, last)


def dress(axes: Axes, label: str) -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(DATA)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    axes.tick_params(colors=DATA, labelsize=9)
    axes.tick_params(axis="y", which="both", length=0)
    axes.set_title(label, loc="left", fontsize=9.5, color=INK, pad=6)
    axes.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter(Readable())


def mark_times(axis: Axis, time_type: pl.DataType) -> None:
    axis.get_offset_text().set(fontsize=9)
    if time_type.is_temporal():
        locator = dates.AutoDateLocator(minticks=4, maxticks=11)  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=time_type.is_integer()))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:.12g}"))


def hide_times(axes: Axes) -> None:
    """For axes that share their times with others."""
    axes.tick_params(labelbottom=False)
    axes.xaxis.get_offset_text().set_visible(False)


def use_log_scale(axes: Axes, decades: float) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,), numticks=9))
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))


class Readable(ticker.Formatter):
    """Labels such as 2.5M and 40,000, with as many digits as tell the ticks apart."""

    def __init__(self, unit: str = "") -> None:
        self._unit = unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x, 6) + self._unit

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        largest = max(map(abs, values), default=0.0)
        gap = min(np.abs(np.diff(values)), default=largest)
        digits = min(15, 3 + math.ceil(math.log10(largest) - math.log10(gap))) if gap else 6
        return [number(0 if abs(value) < 1e-6 * gap else value, digits) + self._unit for value in values]
