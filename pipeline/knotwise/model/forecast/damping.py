"""How much of its slope the trend keeps. Every rate comes from the series, so none depends on the frequency."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.forecast.combination_weights import CombinationWeights
from knotwise.model.forecast.constants import DRIFT_LOST, HALVED_T_SQUARED, LOST_AT_KNOT, SATURATION
from knotwise.model.forecast.ets.smoothing import Smoothed
from knotwise.model.forecast.history import History
from knotwise.model.numerics.compiler import inlined, leaf


class Growth(NamedTuple):
    """The arrays hold rises from the last observation to each future step, on the standardised scale."""

    damping: float
    """What a slope keeps of itself at each step."""
    expected: Floats
    correction: Floats
    """What every draw adds to its own damped slope's rise."""
    disagreement: Floats
    """The rise at the long-run drift, less the median draw's."""
    uncertain: Floats
    """The rise that is in question, beyond the posterior's own spread."""


def choose_growth(
    history: History, smoothed: Smoothed, combination: CombinationWeights, damping: float | None, age: float = math.inf
) -> Growth:
    """With a given `damping` the last slope fades by just that. With None it is also blended with the drift.

    It then fades at least as fast as its `age` suggests: a pace is expected to last as long again (Gott, 1993).
    """
    automatic, horizon = damping is None, len(smoothed.season) - 1
    if damping is None:
        rate = max(LOST_AT_KNOT * combination.knots / history.positions.item(-1), 1 / age)
        damping = math.exp(-combination.shrinkage * rate)
    growth = Growth(damping, np.empty(horizon), np.empty(horizon), np.empty(horizon), np.empty(horizon))
    _fill_rises(history, smoothed, combination, automatic, growth)
    return growth


@leaf
def _fill_rises(
    history: History, smoothed: Smoothed, combination: CombinationWeights, automatic: bool, growth: Growth
) -> None:
    kept_slope = combination.slope * combination.t_squared / (combination.t_squared + HALVED_T_SQUARED)
    kept_drift = smoothed.drift * (1 - combination.shrinkage * DRIFT_LOST)
    fading, steps = 1.0, 0.0
    for h in range(len(growth.expected)):
        fading *= growth.damping
        steps += fading
        growth.uncertain[h] = combination.shrinkage * math.hypot(combination.slope, smoothed.drift) * steps
        growth.expected[h], growth.correction[h], growth.disagreement[h] = combination.slope * steps, 0.0, 0.0
        if automatic:
            latest = _between_scales(kept_slope * steps, history, smoothed.level, combination.shrinkage)
            lasting = _between_scales(kept_drift * (h + 1), history, smoothed.level, combination.shrinkage)
            growth.expected[h] = latest + combination.level * (lasting - latest)
            # The median is what is published, so it is the median draw that gets the expected rise.
            median = combination.median_slope * steps
            growth.correction[h], growth.disagreement[h] = growth.expected[h] - median, lasting - median


@inlined
def _between_scales(rise: float, history: History, level: float, shrinkage: float) -> float:
    """Growth that looked exponential slows down, and growth that looked linear compounds a little."""
    transform = history.transform
    if rise > 0 and transform.is_log:
        bend = max(shrinkage * SATURATION * transform.unit, 1e-100)
        return math.log1p(bend * rise) / bend
    size = level + transform.origin / transform.unit
    return rise + shrinkage * rise**2 / (size + rise) if rise > 0 and size > 0 and history.logs_in_question else rise
