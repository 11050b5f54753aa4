"""The choices of scale that plots and the report's charts share. Arrays hold a number for each chart."""

import numpy as np

from knotwise.arrays import Bools, Floats

_LOG_AXIS_RATIO = 8
_FORECAST_ROOM = 0.75


def wants_log_axis(is_log_model: Bools | bool, low: Floats, high: Floats) -> Bools:
    """Where the model is linear in logs, and the data span enough for that to show."""
    return is_log_model & (low > 0) & (high / _LOG_AXIS_RATIO > low)


def make_room(low: Floats, high: Floats, fan_low: Floats, fan_high: Floats) -> tuple[Floats, Floats]:
    """Widen the data's range to hold the forecast fan, but not so far that the data become a flat line."""
    room = _FORECAST_ROOM * (high - low)
    return np.fmin(low, np.maximum(fan_low, low - room)), np.fmax(high, np.minimum(fan_high, high + room))
