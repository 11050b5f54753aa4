"""How much of its slope the trend keeps. Every rate comes from the series, so none depends on the frequency."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.compiler import inlined, leaf
from knotwise.model.forecast.history import History
from knotwise.model.forecast.smoothing import Smoothed
from knotwise.model.forecast.trust import Trust

# A slope whose t² is this keeps half its size.
_HALVED_T_SQUARED = 2.0
# The share of the slope that a knot takes with it, on average, and the share of the drift that does not last.
_LOST_AT_KNOT, _DRIFT_LOST = 0.5, 0.2
# A rise of g in logs becomes log(1 + λg) / λ.
_SATURATION = 4.0


class Growth(NamedTuple):
    """The arrays hold rises from the last observation to each future step, on the standardised scale."""

    damping: float
    """What a slope keeps of itself at each step."""
    expected: Floats
    correction: Floats
    """What every draw adds to its own damped slope's rise."""
    disagreement: Floats
    """The rise at the long-run drift, less the median draw's."""
    doubt: Floats
    """The rise that is in question, beyond the posterior's own spread."""


def choose_growth(history: History, smoothed: Smoothed, trust: Trust, damping: float | None) -> Growth:
    """With a given `damping` the last slope fades by just that. With None it is also blended with the drift."""
    automatic, horizon = damping is None, len(smoothed.season) - 1
    if damping is None:
        damping = math.exp(-trust.doubt * _LOST_AT_KNOT * trust.knots / history.positions.item(-1))
    growth = Growth(damping, np.empty(horizon), np.empty(horizon), np.empty(horizon), np.empty(horizon))
    _fill_rises(history, smoothed, trust, automatic, growth)
    return growth


@leaf
def _fill_rises(history: History, smoothed: Smoothed, trust: Trust, automatic: bool, growth: Growth) -> None:
    kept_slope = trust.slope * trust.t_squared / (trust.t_squared + _HALVED_T_SQUARED)
    kept_drift = smoothed.drift * (1 - trust.doubt * _DRIFT_LOST)
    fading, reach = 1.0, 0.0
    for h in range(len(growth.expected)):
        fading *= growth.damping
        reach += fading
        growth.doubt[h] = trust.doubt * math.hypot(trust.slope, smoothed.drift) * reach
        growth.expected[h], growth.correction[h], growth.disagreement[h] = trust.slope * reach, 0.0, 0.0
        if automatic:
            latest = _between_scales(kept_slope * reach, history, smoothed.level, trust.doubt)
            lasting = _between_scales(kept_drift * (h + 1), history, smoothed.level, trust.doubt)
            growth.expected[h] = latest + trust.level * (lasting - latest)
            # The median is what is published, so it is the median draw that gets the expected rise.
            median = trust.median_slope * reach
            growth.correction[h], growth.disagreement[h] = growth.expected[h] - median, lasting - median


@inlined
def _between_scales(rise: float, history: History, level: float, doubt: float) -> float:
    """Growth that looked exponential slows down, and growth that looked linear compounds a little."""
    scale = history.scale
    if rise > 0 and scale.is_log:
        bend = max(doubt * _SATURATION * scale.unit, 1e-100)
        return math.log1p(bend * rise) / bend
    size = level + scale.origin / scale.unit
    return rise + doubt * rise**2 / (size + rise) if rise > 0 and size > 0 and history.logs_in_question else rise
