"""The one level that every table reads, and its one mapping to the value's units."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.draws.draws import Draws
from knotwise.model.draws.level import draw_levels, thin
from knotwise.model.marginal.problem import Problem
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.medians import upper_median
from knotwise.model.numerics.quantiles import MEDIAN, QUARTILES, ranks_for, summarise
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.pilot.counts import to_log_rates, without_wildest
from knotwise.model.pilot.prepared import Prepared
from knotwise.model.terms.series import Series
from knotwise.model.terms.transform import Transform


class Level(NamedTuple):
    """The line, its jumps, the noise's persistent part and the spells, on the standardised scale."""

    draws: Floats
    """Shape (observations, draws)."""
    of: Draws
    """The draws of the line behind its columns."""
    quantiles: Floats
    """Rows: the median, the bounds of the published interval, and the quartiles."""

    @property
    def median(self) -> Floats:
        return np.asarray(self.quantiles[0])


def draw_level(problem: Problem, draws: Draws, prepared: Prepared, scale: int, coverage: float, rng: Rng) -> Level:
    design, n = problem.design, len(problem.design.positions)
    few, variances, columns = thin(draws, n), prepared.variances or Variances.constant(n), prepared.terms.columns
    steps = design.positions, design.time_index
    level = draw_levels(few, prepared.values[scale], columns[:, :n], steps, problem.noise, variances, rng)
    if prepared.linearised_at is not None:
        to_log_rates(level, prepared.linearised_at)
    if prepared.spells is not None:
        level += prepared.spells[:, None]
    return Level(level, few, summarise(level, ranks_for(level.shape[1], (coverage, *QUARTILES)))[MEDIAN:])


def mean_over_level(series: Series, prepared: Prepared, transform: Transform, level: Level, terms: Floats) -> float:
    """The factor that makes a level of logs a mean (Duan, 1983). `terms` are the design's, at the observations.

    Counts keep their bursts, so that their fitted total is the observed one.
    """
    n = len(series.values)
    if prepared.overdispersion is not None:
        fitted = np.maximum(transform.values(level.median + terms), 0.0)
        fitted = fitted if prepared.adjustment is None else prepared.adjustment.restore(fitted, slice(n))
        fitted = fitted if series.exposure is None else fitted * series.exposure[:n]
        return float(without_wildest(series.values).sum() / fitted.sum())
    if not transform.is_log:
        return 1.0
    errors = prepared.values[prepared.transforms.index(transform)] - level.median - terms
    errors = errors if prepared.spells is None else errors + prepared.spells
    return math.exp((transform.unit * upper_median(np.abs(errors)) / 0.6745) ** 2 / 2)
