"""The phases: their broken line and turns on the main axes, and above those a ribbon that names each one's growth."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath

from knotwise.arrays import Floats
from knotwise.views.paces import LASTING, ZERO, pace
from knotwise.views.plot.captions import legend_label
from knotwise.views.plot.style import DATA, FALLING, FLAT, INK, KNOT, RISING, columns
from knotwise.views.selection import SeriesView
from knotwise.wording import moment, signed, signed_percent

_COLOURS = {"rising": RISING, "falling": FALLING, "flat": FLAT}
_FONT_SIZE = 8
_ROOM, _GAP = 630, 9
"""In points: the least width of the axes, and the space between two labels."""


def draw_turns(axes: Axes, view: SeriesView) -> None:
    """Where the trend is the line itself, its turns are the knots."""
    if view.wanders:
        if view.settings.input.exposure is None:  # Otherwise the phases are the rate's, and the axes are in counts.
            _draw_line(axes, view)
        turns = zip(*columns(view.phases.slice(1), "start_time", "p_lasting"), strict=True)
        marks = [(at, "Lasting turn", "-") if p >= LASTING else (at, "Turn that may be chance", ":") for at, p in turns]
    else:
        for lower, upper in zip(*columns(view.knots, "time_lower", "time_upper"), strict=True):
            axes.axvspan(lower, upper, color=KNOT, alpha=0.1, linewidth=0, zorder=0)
        knots = zip(*columns(view.knots, "time", "fixed"), strict=True)
        marks = [(at, "Fixed knot", "--") if fixed else (at, legend_label("Knot", view), "-") for at, fixed in knots]
    for i, (at, label, dashes) in enumerate(marks):
        is_first = all(label != earlier for _, earlier, _ in marks[:i])
        colour = INK if view.wanders else KNOT
        axes.axvline(at, color=colour, linewidth=0.9, linestyle=dashes, zorder=1, label=label if is_first else None)


def _draw_line(axes: Axes, view: SeriesView) -> None:
    """Straight on the modelling scale."""
    start, end, first, last = np.array(columns(view.phases, "start_time", "end_time", "start_level", "end_level"))
    share = np.append(np.linspace(0, 1, 30), np.nan)[:, None]
    heights = first * (1 - share) + last * share
    if view.summary["transform"] == "log":
        with np.errstate(all="ignore"):
            heights = np.where((first > 0) & (last > 0), first * (last / first) ** share, heights)
    times = start + (end - start) * share
    axes.plot(times.T.ravel(), heights.T.ravel(), color=KNOT, linewidth=1.5, alpha=0.9, label="Phases", zorder=2.7)


def ribbon_height(view: SeriesView) -> float:
    """In inches."""
    return 0.72 + 0.15 * (view.phases["begins_with"] == "jump").any()


def draw_ribbon(axes: Axes, view: SeriesView) -> None:
    """A label stands over the start of its phase, or as near as the others allow, with a line to it."""
    axes.set_axis_off()
    axes.set_ylim(0, ribbon_height(view))
    left, right = axes.get_xlim()
    start, end = ((times - left) / (right - left) for times in columns(view.phases, "start_time", "end_time"))
    place, phases = axes.get_yaxis_transform(), view.phases.rows(named=True)
    colours = [_COLOURS[phase["direction"]] for phase in phases]
    axes.barh(0.05, end - start, 0.1, start, color=colours, edgecolor="white", linewidth=1, transform=place)

    labels = [_label(phase, before, view) for phase, before in zip(phases, [None, *phases], strict=False)]
    widths = np.array([max(map(_width, label.splitlines())) + _GAP for label in labels]) / _ROOM
    by_importance = np.argsort(-np.append((end - start)[:-1], np.inf), kind="stable")  # The last, then the longest.
    shown = np.sort(by_importance[widths[by_importance].cumsum() <= 1])
    for i, at in zip(shown, _spread(start[shown], widths[shown]), strict=True):
        is_lasting = view.wanders and (phases[i]["p_lasting"] or 0) >= LASTING
        line: dict[str, Any] = {"color": INK if is_lasting else DATA, "linewidth": 0.9 if is_lasting else 0.4}
        axes.plot([start[i], at, at], [0.1, 0.26, ribbon_height(view) - 0.06], transform=place, clip_on=False, **line)
        text = axes.text(at + 0.004, ribbon_height(view) - 0.06, labels[i], transform=place, va="top")
        text.set(fontsize=_FONT_SIZE, color=INK, in_layout=False)


def _label(phase: dict[str, Any], before: dict[str, Any] | None, view: SeriesView) -> str:
    frequency = view.summary["frequency"]
    lines = [moment(phase["start_time"], frequency), pace(phase, frequency)]
    if before and phase["begins_with"] == "jump" and ZERO not in (phase["unit"], before["unit"]):
        old, new = before["end_level"], phase["start_level"]
        if old is not None and new is not None:
            has_ratio = old > 0 and 0 <= new <= 10 * old
            lines.insert(1, f"jump {signed_percent(100 * (new / old - 1)) if has_ratio else signed(new - old, 2)}")
    return "\n".join(filter(None, lines))


def _width(text: str) -> float:
    return float(TextPath((0, 0), text, prop=FontProperties(size=_FONT_SIZE)).vertices[:, 0].max())


def _spread(wanted: Floats, widths: Floats) -> Floats:
    """Left edges in [0, 1] that keep their order and do not overlap. A crowd is pushed both ways alike."""
    taken = widths.cumsum() - widths
    free = wanted - taken
    middle = (np.maximum.accumulate(free) + np.minimum.accumulate(free[::-1])[::-1]) / 2
    return np.asarray(np.clip(middle, 0, 1 - widths.sum()) + taken)
