"""One series' fit, as the summaries, forecasts and results take it."""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.draws.draws import Draws
from knotwise.model.fit.level import Level
from knotwise.model.fit.mle import Maximum
from knotwise.model.marginal.problem import Problem
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.pilot.closures import Closures
from knotwise.model.pilot.prepared import Prepared
from knotwise.model.search.search import SearchResult
from knotwise.model.terms.series import Series
from knotwise.model.terms.transform import Transform


class Posterior(NamedTuple):
    series: Series
    """Without its structural zeros."""
    prepared: Prepared
    problem: Problem
    search_result: SearchResult
    """Probabilities, averaged over the transforms."""
    n_estimated: int
    """The most probable number of knots, without the fixed ones."""
    transform_index: int
    transform: Transform
    """The most probable, given that number. All draws are on it."""
    draws: Draws
    """Averaged over the number of knots."""
    given_count: Draws
    """Given the most probable number."""
    season: Floats
    effects: Floats
    """The means of the design's, at the observations and then the future steps, on the standardised scale."""
    level: Level | None
    """None with named errors, where the level is the line."""
    units: Transform
    """From the standardised level to `trend`: `transform`, times what makes it the mean over the season's cycle."""
    maximum: Maximum | None
    notes: list[str]
    rng: Rng
    """Where the series' random numbers go on."""
    whole: Series
    """The series as it was given."""
    closures: Closures | None
    lookback: int
    """Zero unless the level is free to wander."""

    @property
    def open_share(self) -> float:
        """That of the season's cycle, where `trend` is a mean over it."""
        return 1.0 if self.closures is None or self.level is None else self.closures.open_share

    @property
    def horizon(self) -> int:
        """The steps to forecast after the last observation that is not a structural zero."""
        return len(self.season) - len(self.series.positions)
