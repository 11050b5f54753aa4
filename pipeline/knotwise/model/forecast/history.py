"""What a forecast needs to know of a fit, apart from its draws."""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.terms.transform import Transform


class History(NamedTuple):
    positions: Floats
    values: Floats
    """On the standardised scale, like `season`."""
    season: Floats
    """The fit's mean season, at the observations and then at each future step."""
    period: float
    """The shortest, whether or not the fit found a season there. 1 if there is none, or the series is no longer."""
    transform: Transform
    logs_in_question: bool
    """Whether the fit weighed both scales."""
    flat_end: bool
    is_long: bool
    """If so the model follows a drifting level and season, and is combined with a direct forecast instead of ETS."""
