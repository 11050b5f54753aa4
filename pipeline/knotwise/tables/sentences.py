"""`series.summary`: each series' last phase in one sentence."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from knotwise.inputs.panel import Panel
from knotwise.summary import Columns, bounded
from knotwise.wording import dated, moment, number, signed_percent

_GROWTH, _JUMP, _LEVELS = bounded("growth_pct_per_year"), ("jump", "jump_pct"), ("start_level", "end_level")
_MOST_PERCENT = 900


def last_phase_sentences(panel: Panel, phases: Sequence[Columns]) -> list[str | None]:
    """`phases` has an entry for each series, which is empty where there are none."""
    starts = np.array([each["start_time"][-1] if each else np.nan for each in phases])
    times = panel.calendars.times_at(np.arange(len(phases)), starts, "nearest").to_pylist()
    rows = zip(phases, times, panel.calendars.frequency, panel.calendars.steps_per_year.tolist(), strict=True)
    return [_sentence(each, time, frequency, per_year) if each else None for each, time, frequency, per_year in rows]


def _sentence(phases: Columns, time: Any, frequency: str | None, steps_per_year: float) -> str:
    when, direction = moment(time, frequency), phases["direction"][-1]
    (start, end), (jump, percent) = ([float(row[-1]) for row in phases[key]] for key in (_LEVELS, _JUMP))
    if start == end == 0:
        return f"Zero since {when}"
    pace, yearly = "", float(phases[_GROWTH][0][-1])
    if direction != "flat":  # A yearly rate would inflate a phase of a few days or weeks.
        is_brief = steps_per_year > 13 and phases["end_time"][-1] - phases["start_time"][-1] < 0.99 * steps_per_year
        if math.isfinite(yearly) and not is_brief:
            pace = f" ({signed_percent(yearly)} a year)"
        elif start > 0 and 0 <= end / start <= 10:
            pace = f" ({signed_percent(100 * (end / start - 1))} in all)"
    if not math.isfinite(jump) or abs(percent) < 0.05:
        return f"{direction.capitalize()} since {when}{pace}"
    size = signed_percent(abs(percent)).lstrip("+") if abs(percent) < _MOST_PERCENT else f"to {number(start)}"
    return f"{'Rose' if jump > 0 else 'Fell'} {size} {dated(time, frequency)}; {direction} since{pace}"
