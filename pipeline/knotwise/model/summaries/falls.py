"""A fall of a daily series' level that is large, and rare in the series' own past.

Under wandering noise the knots leave out any fall that a random walk might make once in a few hundred series. That is
right for "is it more than wandering?", but would leave a business untold of a collapse. So the level's moves over four
weeks are also held against their own spread, as on a control chart with robust limits (Rocke, 1989).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints

_DAILY, _SPAN_YEARS, _LEAST_SPANS = (200, 400), 28 / 365.25, 8
"""The first is in steps a year."""
_LEAST_FALL, _RARE = 0.12, 2.5
"""In logs, and in robust standard deviations of the moves."""
_TO_STAY, _UNSURE = 0.6, 0.4
"""A fall of this share of the limit gets at most this probability, which keeps an alert open but raises none."""
_BEGUN = 0.1
"""A fall begins where the level has last been within this share of it."""
_NORMAL_MAD = 1.4826


class Fall(NamedTuple):
    probability: float
    """That the level fell by a standard deviation more than usual, and is still that much lower."""
    draws: Ints
    """Those in which it did."""
    starts: Ints
    """For each of those, the observation at which it began."""
    stop: int
    usual: float
    """The log's median move in a step."""


def steepest_fall(
    positions: Floats, level: Floats, values: Callable[[Floats], Floats], steps_per_year: float, lookback: int
) -> Fall | None:
    """Of those that end within the lookback. `level` has shape (observations, draws), and `values` gives its units."""
    if not _DAILY[0] < steps_per_year < _DAILY[1]:
        return None
    steps, n = _SPAN_YEARS * steps_per_year, len(positions)
    span = round(steps * (n - 1) / (positions[-1] - positions[0]))
    if span < 2 or n < _LEAST_SPANS * span or (mean := values(level.mean(axis=1))).min() <= 0:
        return None
    logs = np.log(mean)
    moves = logs[span:] - logs[:-span]
    usual = float(np.median(moves))
    spread = _NORMAL_MAD * float(np.median(np.abs(moves - usual)))
    first = max(int(positions.searchsorted(positions[-1] - lookback)) - span, 0)
    start = first + int(moves[first:].argmin())
    size = min(usual - moves[start], logs[start] - logs[-1]) / max(_LEAST_FALL, _RARE * spread)
    if not size > _TO_STAY:
        return None

    paths = np.log(np.maximum(values(level[start:]), 1e-300))
    paths -= paths[0].copy()
    draws = np.flatnonzero((paths[span] < usual - spread) & (np.maximum(paths[span], paths[-1]) < -spread))
    is_high = paths[: span + 1, draws] > _BEGUN * paths[span, draws]
    probability = len(draws) / (level.shape[1] + 1)  # So few draws cannot make it certain.
    starts = start + span - is_high[::-1].argmax(axis=0)
    return Fall(probability if size > 1 else min(probability, _UNSURE), draws, starts, start + span, usual / steps)
