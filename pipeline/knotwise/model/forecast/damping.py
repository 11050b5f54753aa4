"""How much of its slope the trend keeps. Every rate comes from the series, so none depends on the frequency."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.forecast.smoothing import Smoothed
from knotwise.model.forecast.trust import Trust
from knotwise.model.posterior import Posterior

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


def choose_growth(
    posterior: Posterior, smoothed: Smoothed, trust: Trust, horizon: int, damping: float | None
) -> Growth:
    """With a given `damping` the last slope fades by just that. With None it is also blended with the drift."""
    draws, steps, given = posterior.draws, np.arange(1.0, horizon + 1), damping is not None
    if damping is None:
        knot_rate = draws.n_knots.mean() / posterior.series.positions[-1]
        damping = math.exp(-trust.doubt * _LOST_AT_KNOT * knot_rate)
    reach = (damping**steps).cumsum()
    doubt = trust.doubt * math.hypot(trust.slope, smoothed.drift) * reach
    if given:
        return Growth(damping, trust.slope * reach, np.zeros(horizon), np.zeros(horizon), doubt)

    latest = trust.slope * trust.t_squared / (trust.t_squared + _HALVED_T_SQUARED) * reach
    lasting = smoothed.drift * (1 - trust.doubt * _DRIFT_LOST) * steps
    latest, lasting = _between_scales(np.array([latest, lasting]), posterior, smoothed.level, trust.doubt)
    expected = latest + trust.level * (lasting - latest)
    # The median is what is published, so it is the median draw that gets the expected rise.
    median = trust.median_slope * reach
    return Growth(damping, expected, expected - median, lasting - median, doubt)


def _between_scales(rises: Floats, posterior: Posterior, level: float, doubt: float) -> Floats:
    """Growth that looked exponential slows down, and growth that looked linear compounds a little."""
    scale, gains = posterior.scale, np.maximum(rises, 0.0)
    if scale.is_log:
        bend = max(doubt * _SATURATION * scale.unit, 1e-100)
        return np.asarray(rises - gains + np.log1p(bend * gains) / bend)
    size = level + scale.origin / scale.unit
    if len(posterior.problem.series) == 1 or size <= 0:  # Logs were never in question.
        return rises
    return np.asarray(rises + doubt * gains**2 / (size + gains))
