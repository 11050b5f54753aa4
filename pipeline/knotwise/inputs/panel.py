"""The clean panel: what reading hands to fitting."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.config.model import Time
from knotwise.inputs.calendars.axis import DAY

Rounding = Literal["nearest", "down", "up"]


class Calendars(Protocol):
    """The map between times and positions, for every series of a panel at once."""

    frequency: list[str | None]
    """For each series: a polars duration, `weekday`, `numeric` or `irregular`."""
    steps_per_year: Floats
    """For each series; NaN where its times are not a calendar's."""

    def periods(self, series: int) -> tuple[float, ...]:
        """The seasonal periods that the series' frequency suggests, in steps, shortest first."""

    def times_at(self, series: Ints, positions: Floats, rounding: Rounding) -> pa.Array:
        """The time of the step at each position of each series, past or future. Null for NaN or out of range."""

    def position_of(self, time: Time) -> Floats:
        """Where a time from the config falls in each series. Raises `ConfigError` if it is not of this calendar."""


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

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def owners(self) -> Ints:
        """The series of each observation."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @property
    def last_positions(self) -> Floats:
        """NaN for a series without observations."""
        return np.where(np.diff(self.offsets) > 0, np.append(np.nan, self.positions)[self.offsets[1:]], np.nan)


def as_numbers(column: pa.Array | pa.ChunkedArray) -> Floats:
    """Dates and timestamps become milliseconds since 1970, and null becomes NaN."""
    numbers = pl.Series(column).to_physical().cast(pl.Float64).to_numpy()
    return numbers * DAY if pa.types.is_date32(column.type) else numbers
