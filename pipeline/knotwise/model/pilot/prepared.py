"""What the pilot hands to the search, the forecast and the results."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.effects import Effect
from knotwise.model.pilot.terms import Terms
from knotwise.model.terms.transform import Transform


class Outliers(NamedTuple):
    """The observations that the pilot has weighted down."""

    at: Ints
    size: Floats
    sd: Floats
    """That of its size."""
    relative: Floats
    """Its size, had the noise then been as it is at the end."""
    variance: Floats
    """Its part of `Variances.additive`."""


class Adjustment(NamedTuple):
    """What is taken out of the values before changes are sought, at the observations and then the future steps."""

    is_factor: bool
    """If so the next two are the natural logs of factors. Otherwise they are in the value's units."""
    season: Floats
    effects: Floats

    def restore(self, adjusted: Floats, steps: slice) -> Floats:
        """`adjusted` has a row for each of the steps."""
        terms = (self.season[steps] + self.effects[steps]).reshape(-1, *[1] * (adjusted.ndim - 1))
        return np.asarray(adjusted * np.exp(terms) if self.is_factor else adjusted + terms)


class Prepared(NamedTuple):
    """On the standardised scale. An array that may be None is None where it would change nothing."""

    terms: Terms
    transforms: list[Transform]
    values: Floats
    """With a row for each transform, and without `adjustment` and `spells`."""
    given: Variances | None
    """From the user's weights alone."""
    variances: Variances | None
    future: Variances | None
    adjustment: Adjustment | None = None
    spells: Floats | None = None
    """The level's departures from its course in the spells that have ended."""
    additive_noise: Floats | None = None
    """The expected value of the noise that `variances.additive` stands for."""
    outliers: Outliers | None = None
    seeks_outliers: bool = True
    """Whether they are left to the search."""
    has_volatility: bool = False
    is_steps: bool = False
    shifts: int = 0
    """How many level shifts the pilot found."""
    shifted: Floats | None = None
    """Their sum so far, under the last transform."""
    overdispersion: float | None = None
    """Where the values are counts."""
    linearised_at: Floats | None = None
    """The level around which counts were linearised."""
    extra_squares: float = 0.0
    """Added to every residual sum of squares, to hold σ at what the counts' distribution or the rounding implies."""
    effect_sizes: tuple[Effect, ...] = ()
    notes: tuple[str, ...] = ()
    rival: "Prepared | None" = None
    """The same under another transform, for the search to weigh against this."""

    def with_rival(self) -> "Prepared":
        """For the search alone: the fields that depend on the transform are still this one's."""
        if (rival := self.rival) is None:
            return self
        return self._replace(
            transforms=self.transforms + rival.transforms, values=np.vstack([self.values, rival.values])
        )
