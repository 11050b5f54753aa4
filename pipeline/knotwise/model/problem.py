"""One series, ready to search and to draw from."""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.design import Design
from knotwise.model.errors.models import ErrorModels
from knotwise.model.evidence import Regression
from knotwise.model.score import Target


class Problem(NamedTuple):
    target: Target
    regression: Regression
    design: Design
    errors: ErrorModels
    series: Floats
    """Standardised, with a row for each scale."""
    moments: Floats
    """The mean, and the slope on t, of each row of the design and then of each candidate's right column."""
    series_moments: Floats
    """The same for each scale."""
