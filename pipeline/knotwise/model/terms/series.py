"""What the model is given, and how it declines."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints


class Dates(NamedTuple):
    days: Floats
    """The local clock time of each observation and then of each future step, in days since 1970."""
    step: float
    """The usual length of a step, in days."""
    is_workday: Bools | None = None
    """Like `days`, where a step is a day or less: false on the weekend of the series' country, which is Saturday and
    Sunday if it has none, and true on its make-up workdays. Public holidays are not taken into account."""
    lengths: Floats | None = None
    """Like `days`, the days in each step; only where a fiscal calendar makes them unequal. `days` then holds each
    step's first day, however it is dated."""

    def take(self, steps: Ints) -> "Dates":
        return Dates._make(each[steps] if isinstance(each, np.ndarray) else each for each in self)


class Holiday(NamedTuple):
    name: str
    days: Ints
    """Increasing days since 1970, from a year before the series to a year after its forecasts."""


class Covariate(NamedTuple):
    name: str
    kind: str
    """`event` or `regressor`."""
    values: Floats
    """Finite, at each observation and then at each future step. For an event, the share of the step that it covers."""


class Window(NamedTuple):
    name: str
    start: float
    end: float
    """As positions, within the series."""


class Series(NamedTuple):
    key: str
    """Seeds the random numbers."""
    positions: Floats
    """The model's t: increasing from 1."""
    values: Floats
    periods: tuple[float, ...] = ()
    """The seasonal periods that the calendar suggests, in steps."""
    steps_per_year: float = math.nan
    fixed_knots: tuple[float, ...] = ()
    """As positions, like `fixed_jumps`."""
    fixed_jumps: tuple[float, ...] = ()
    weights: Floats | None = None
    """Positive relative precisions, on the modelling scale."""
    standard_errors: Floats | None = None
    """Positive, in the value's units."""
    exposure: Floats | None = None
    """Positive, at each observation and then at each future step."""
    last_total: float = math.nan
    """Where the values are the increments of a running total, its last value."""
    dates: Dates | None = None
    """None unless the times are a calendar's."""
    holidays: tuple[Holiday, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    windows: tuple[Window, ...] = ()
    """Over which growth is reported."""
    closed_periods: tuple[float, ...] = ()
    """Those at some phases of which it is closed, and which so have a season beyond doubt."""
    reach: int = 0
    """How many future steps of joint paths are wanted. `dates`, `exposure` and `covariates` cover at least as many."""


class Declined(Exception):
    """The series cannot be fitted under these settings; `status` and the message go to its row."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


def time_index_of(positions: Floats) -> Ints:
    """The step of the error process at each observation: irregular times go to the nearest, but never share one."""
    steps = np.ones(len(positions), dtype=np.int64)
    steps[1:] = np.maximum(np.rint(np.diff(positions)), 1)
    return np.cumsum(steps)
