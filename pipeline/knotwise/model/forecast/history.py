"""What a forecast needs to know of a fit, apart from its draws."""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.terms.transform import Transform


class History(NamedTuple):
    positions: Floats
    values: Floats
    """On the standardised scale, like the next two, and without the outliers that the pilot found."""
    observed: Floats
    """With them."""
    season: Floats
    """The design's mean season, at the observations and then at each future step."""
    period: float
    """The shortest, whether or not the fit found a season there. 1 if there is none, or the series is no longer."""
    transform: Transform
    logs_in_question: bool
    """Whether the fit weighed both scales."""
    flat_end: bool
