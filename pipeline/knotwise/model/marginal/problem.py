"""One series, ready to search and to draw from."""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.marginal.evidence import Regression
from knotwise.model.marginal.score import Target
from knotwise.model.noise.models import NoiseModels
from knotwise.model.terms.design import Design


class Problem(NamedTuple):
    target: Target
    regression: Regression
    design: Design
    noise: NoiseModels
    series: Floats
    """Standardised, with a row for each scale."""
    moments: Floats
    """The mean, and the slope on t, of each row of the design and then of each candidate's right column."""
    series_moments: Floats
    """The same for each scale."""
