"""Which observations of a treated series each intervention covers, and which are its history."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.config.model import ModelSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.selecting.file import Form, Row, clock_ticks
from knotwise.jobs.impact.placebos import FEWEST_ROWS

INTERVENTIONS = Form("impact.interventions", texts=("name",))

_HISTORY_ROWS, _HISTORY_CYCLES, _HISTORY_SPELLS = 800, 8, 4
"""Controls are weighed on the longest of these."""


class Spell(NamedTuple):
    """An unbroken run of observations under one intervention. Observations are given by their places in the series."""

    name: str
    during: Ints
    before: Ints
    """Without those under any spell that has ended."""
    overlaps: tuple[str, ...]
    """The other interventions that cover some of it."""
    under_way: tuple[int, ...]
    """Where each of those began that is already in force at its start."""


@dataclass(frozen=True)
class Treated:
    panel: Panel
    """Of this series alone."""
    spells: list[Spell]
    faults: dict[str, list[str]]
    """For each intervention that names the series, why any of its rows cannot be measured."""
    cycle: int = 1
    """The longest season that is a whole number of steps."""

    def window(self, spell: Spell) -> Ints:
        """The recent history, and then the spell."""
        rows = max(_HISTORY_ROWS, _HISTORY_CYCLES * self.cycle, _HISTORY_SPELLS * len(spell.during))
        return np.append(spell.before[-rows:], spell.during)


def find_spells(panel: Panel, rows: list[Row], model: ModelSettings) -> Treated:
    """For a panel of one series, and the rows of the interventions that are for it."""
    faults: dict[str, list[str]] = {row.cells["name"]: [] for row in rows}
    if panel.statuses[0] is not None or not len(panel.values):
        cause = f"the series is {panel.statuses[0] or 'empty'}" + (
            f": {panel.messages[0]}" if panel.messages[0] else ""
        )
        return Treated(panel, [], {name: [cause] for name in faults})

    ticks, text = clock_ticks(panel.times), _Times(panel)
    covered: dict[str, Bools] = defaultdict(lambda: np.zeros(len(ticks), bool))
    for row, under in zip(rows, _covered(panel, ticks, rows), strict=True):
        covered[row.cells["name"]] |= under
        if not under.any():
            faults[row.cells["name"]].append(f"{row.place} covers none of the series' observations, {text.span}")

    runs = [(name, run) for name, under in covered.items() for run in _runs(under)]
    spells = []
    for name, run in runs:
        is_history = np.arange(len(ticks)) < run[0]
        for _, other in runs:
            is_history[other] &= other[-1] >= run[0]
        overlaps = tuple(other for other, under in covered.items() if other != name and under[run].any())
        under_way = tuple(int(other[0]) for _, other in runs if other[0] < run[0] <= other[-1])
        if (count := int(is_history.sum())) >= FEWEST_ROWS:
            spells.append(Spell(name, run, np.flatnonzero(is_history), overlaps, under_way))
        elif run[0]:
            faults[name].append(f"the history before {text.at(run[0])} is too short: {count} observation(s)")
        else:
            faults[name].append(f"it starts no later than the series' observations, {text.span}")
    given = model.seasonality
    periods = given if isinstance(given, tuple) else panel.calendars.periods(0) if given == "auto" else ()
    cycle = max((round(period) for period in periods if abs(period - round(period)) < 1e-6), default=1)
    return Treated(panel, spells, faults, cycle)


def is_touched(panel: Panel, rows: list[Row]) -> bool:
    """For a panel of one series."""
    return bool(len(panel.values)) and any(under.any() for under in _covered(panel, clock_ticks(panel.times), rows))


def _covered(panel: Panel, ticks: Floats, rows: list[Row]) -> list[Bools]:
    """A week or a month that is only partly under an intervention is no clean history, so it counts as treated."""
    if not Axis(panel.times.type).is_calendar or panel.calendars.frequency[0] is None:
        return [row.covers(ticks) for row in rows]
    starts, ends = panel.calendars.spans_at(panel.owners, panel.positions)
    return [row.covers(starts) | ((starts < row.start) & (row.start < ends)) for row in rows]


def _runs(flags: Bools) -> list[Ints]:
    places = np.flatnonzero(flags)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []


class _Times:
    """A series' times, as messages give them."""

    def __init__(self, panel: Panel) -> None:
        self._axis, self._ticks = Axis(panel.times.type), as_numbers(panel.times)
        self.span = f"which run from {self.at(0)} to {self.at(-1)}"

    def at(self, place: int) -> str:
        return self._axis.text(self._ticks[place])
