"""What the model is given, and how it declines."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints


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
