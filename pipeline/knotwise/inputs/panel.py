"""The clean panel: what reading hands to fitting."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats, Ints
from knotwise.config.model import Time
from knotwise.inputs.calendars.axis import DAY
from knotwise.inputs.runs import Runs
from knotwise.inputs.selecting.file import Labels

Rounding = Literal["nearest", "down", "up"]


class Calendars(Protocol):
    """The map between times and positions, for every series of a panel at once."""

    frequency: list[str | None]
    """For each series: a polars duration, `weekday`, the likes of `fiscal_month`, `numeric` or `irregular`."""
    steps_per_year: Floats
    """For each series; NaN where its times are not a calendar's."""

    def periods(self, series: int) -> tuple[float, ...]:
        """The seasonal periods that the series' frequency suggests, in steps, shortest first."""

    def times_at(self, series: Ints, positions: Floats, rounding: Rounding) -> pa.Array:
        """The time of the step at each position of each series, past or future. Null for NaN or out of range."""

    def clocks_at(self, series: Ints, positions: Floats) -> Floats:
        """What the local clock shows at each step, in ticks, even past the year 9999. Only for a calendar's times."""

    def spans_at(self, series: Ints, positions: Floats) -> tuple[Floats, Floats]:
        """When the period of each step starts and ends, on the local clock or as plain numbers."""

    def position_of(self, time: Time) -> Floats:
        """Where a time from the config falls in each series. Raises `ConfigError` if it is not of this calendar."""


class Term(NamedTuple):
    """An event or a regressor, at each observation and then at each future step."""

    name: str
    kind: str
    values: Floats


class Extras(NamedTuple):
    """What the model is given of a series beside its values and calendar, as its `Series` describes them."""

    weights: Floats | None = None
    standard_errors: Floats | None = None
    exposure: Floats | None = None
    last_total: float = math.nan
    holidays: tuple[tuple[str, Ints], ...] = ()
    covariates: tuple[Term, ...] = ()
    notes: tuple[str, ...] = ()
    """What was filled in, held or left out."""
    is_workday: Bools | None = None
    """Where the series has a country, and steps of about a day or less."""


class ExtraSources(Protocol):
    def extras(self, panel: "Panel", horizon: int | Ints) -> list[Extras]: ...

    def totals_at(self, panel: "Panel") -> Floats | None:
        """Where the values are increments, the running total at each observation."""


class Steps(NamedTuple):
    """Each series' observations and then its future steps. A series without observations has none."""

    runs: Runs
    positions: Floats
    is_observed: Bools


@dataclass(frozen=True)
class Panel:
    """Series laid end to end: series i owns `offsets[i]:offsets[i + 1]` of `times`, `positions` and `values`."""

    ids: pa.Table
    """A row per series, under the output's names and types."""
    keys: list[str]
    """Each series' id as one text, the same whatever file type held it. Seeds and digests start from it."""
    offsets: Ints
    times: pa.Array
    """In the output's time type."""
    positions: Floats
    """The model's t: 1 at a series' first observation, increasing, and whole unless the times are irregular."""
    values: Floats
    """All finite."""
    n_dropped: Ints
    statuses: list[str | None]
    """None for a series to fit; else why it is not, such as `invalid` or `too_long`."""
    messages: list[str | None]
    """The cause of a status, or a note on how the series was read."""
    calendars: Calendars
    attributes: dict[str, pa.Array] = field(default_factory=dict)
    """For each series, under their published names."""
    sources: ExtraSources | None = None
    """Found by series and position, so they hold for a panel whose series are cut short too."""

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def labels(self) -> Labels:
        """What the rows of a selecting file are matched against."""
        return Labels(len(self), {**Labels.of(self.ids).columns, **self.attributes})

    @property
    def owners(self) -> Ints:
        """The series of each observation."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @property
    def last_positions(self) -> Floats:
        """NaN for a series without observations."""
        return np.where(np.diff(self.offsets) > 0, np.append(np.nan, self.positions)[self.offsets[1:]], np.nan)

    def steps(self, horizon: int | Ints) -> Steps:
        """With one horizon, or one for each series."""
        lengths = np.diff(self.offsets)
        runs = Runs(lengths + horizon * (lengths > 0))
        is_observed = np.repeat(
            np.tile([True, False], len(self)), np.column_stack([lengths, runs.lengths - lengths]).ravel()
        )
        positions = np.empty(len(is_observed))
        positions[is_observed] = self.positions
        future = Runs(runs.lengths - lengths)
        ahead = np.arange(1, future.offsets[-1] + 1) - future.spread(future.offsets[:-1])
        positions[~is_observed] = future.spread(self.last_positions) + ahead
        return Steps(runs, positions, is_observed)

    def extras(self, horizon: int | Ints) -> list[Extras]:
        key = horizon if isinstance(horizon, int) else horizon.tobytes()
        if key not in self._extras:
            self._extras[key] = self.sources.extras(self, horizon) if self.sources else [Extras()] * len(self)
        return self._extras[key]

    def message(self, series: int, horizon: int) -> str | None:
        """All that there is to say of how a series was read."""
        notes = self.extras(horizon)[series].notes
        return "; ".join(filter(None, (self.messages[series], *notes))) if notes else self.messages[series]

    @cached_property
    def _extras(self) -> dict[int | bytes, list[Extras]]:
        return {}


def as_numbers(column: pa.Array | pa.ChunkedArray) -> Floats:
    """Dates and timestamps become milliseconds since 1970, and null becomes NaN."""
    numbers = pl.Series(column).to_physical().cast(pl.Float64).to_numpy()
    return numbers * DAY if pa.types.is_date32(column.type) else numbers
