"""What would have happened in one spell of one series, by whichever method."""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.jobs.impact.placebos import InTime, Spread


class Counterfactual(NamedTuple):
    fitted: Floats
    """For the last rows of the history."""
    expected: Floats
    """For the rows of the spell."""
    spread: Spread
    placebos: InTime
    shares: dict[int, float]
    """Of the weight, by each control's place in the pool."""
    is_misfit: bool = False
    """Whether the controls fit each other far better than they fit this series."""


class Unmeasurable(Exception):
    """The message says why."""
