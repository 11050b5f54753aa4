"""What the pilot hands to the search, the forecast and the results."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.decomposition import (
    CLEAR_OUTLIER,
    FEW_OUTLIERS,
    Decomposition,
    usual_of_late,
)
from knotwise.model.pilot.effects import Effect
from knotwise.model.pilot.robust import scale_variances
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


class Factors(NamedTuple):
    """Natural logs of what multiplies a plain trend, at the observations and then the future steps."""

    season: Floats
    effects: Floats

    @property
    def product(self) -> Floats:
        """What the two multiply it by together."""
        return np.asarray(np.exp(self.season + self.effects))


class Prepared(NamedTuple):
    """On the standardised scale. An array that may be None is None where it would change nothing."""

    terms: Terms
    transforms: list[Transform]
    values: Floats
    """With a row for each transform, and without `season` and `effects`."""
    given: Variances | None
    """From the user's weights alone."""
    variances: Variances | None
    future: Variances | None
    season: Floats | None = None
    effects: Floats | None = None
    """The parts of these two that the design does not hold, at the observations and then the future steps."""
    additive_noise: Floats | None = None
    """The expected value of the noise that `variances.additive` stands for."""
    outliers: Outliers | None = None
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
    """Added to every residual sum of squares, to hold σ at what the counts' distribution or an earlier fit implies."""
    effect_sizes: tuple[Effect, ...] = ()
    factors: Factors | None = None
    """In place of `season` and `effects`. `effect_sizes` are then in natural logs too."""


def from_pilot(
    pilot: Decomposition, transform: Transform, given: Variances | None, horizon: int, with_outliers: bool
) -> Prepared:
    level, ridge, n, values = pilot.level, pilot.ridge, pilot.n, pilot.values
    season, effects = pilot.drift, None
    if ridge is not None:
        if (chosen := ridge.is_shrunk & ~ridge.is_effect).any():
            season = ridge.predict(chosen) + (0.0 if season is None else season)
        if (chosen := ridge.is_shrunk & ridge.is_effect).any():
            effects = ridge.predict(chosen)
    for part in (season, effects):
        values = values if part is None else values - part[:n]

    pilot.judge_the_end()
    outliers = None
    if with_outliers and level.outliers.any():
        smoothed, at = pilot.smoothed, np.flatnonzero(level.outliers)
        size = smoothed.outlier_score[at] / smoothed.outlier_information[at]
        sd = level.sigma * np.sqrt(np.maximum(1 / smoothed.outlier_information[at] - level.outliers[at], 1e-300))
        if level.is_uneven or np.count_nonzero(np.abs(size) > CLEAR_OUTLIER * sd) > FEW_OUTLIERS:
            usual = scale_variances(level.given, level.volatility, None)
            relative = size * np.sqrt(usual_of_late(usual) / usual.totals[at])
            outliers = Outliers(at, size, sd, relative, level.outliers[at])
    variances = level.variances(outliers is not None) if level.is_uneven or outliers is not None else given
    return Prepared(
        terms=pilot.terms,
        transforms=[transform],
        values=values[None],
        given=given,
        variances=variances,
        future=pilot.future_variances(horizon),
        season=season,
        effects=effects,
        additive_noise=None if variances is None else variances.additive * pilot.smoothed.outlier_score,
        outliers=outliers,
        has_volatility=level.volatility is not None,
        shifts=level.n_shifts,
        shifted=level.shifted,
    )
