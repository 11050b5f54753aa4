"""The trend's median and bounds at every observation, holding one value per draw at a time."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP
from knotwise.model.compiler import kernel, leaf
from knotwise.model.draws import Draws
from knotwise.model.quantiles import Ranks, mean_and_sd, select

_END = -1


@kernel
def trend_bands(draws: Draws, positions: Floats, ranks: Ranks, log_unit: float) -> Floats:
    """Rows: the trend's median, lower and upper bound, and its median slope on arriving.

    `log_unit` is zero on the plain scale. Otherwise the slope is that of exp(log_unit · trend).
    """
    count, n = len(draws.sigma), len(positions)
    first, following = _events(draws, positions)
    level, slope, height, growth, tangent = np.empty((5, count))
    for d in range(count):
        level[d], slope[d] = draws.intercept[d], draws.slopes[0, d]
    bands, offset, drift = np.empty((4, n)), np.zeros(4), np.zeros(4)
    before, last_step = 0.0, 0.0
    for j in range(n):
        step = positions[j] - before
        _move(level, slope, step)
        for d in range(count if log_unit else 0):
            if step != last_step:
                height[d], growth[d] = math.exp(log_unit * level[d]), math.exp(log_unit * slope[d] * step)
            else:
                height[d] *= growth[d]
        event = first[j]
        while event != _END:
            slot, d = event // count, event % count
            if slot < len(draws.knots):
                level[d] += (draws.slopes[slot + 1, d] - slope[d]) * (positions[j] - draws.knots[slot, d])
                slope[d] = draws.slopes[slot + 1, d]
            else:
                level[d] += draws.shock_size[slot - len(draws.knots), d]
            if log_unit:
                height[d], growth[d] = math.exp(log_unit * level[d]), math.exp(log_unit * slope[d] * step)
            event = following[event]
        for d in range(count if log_unit else 0):
            tangent[d] = log_unit * slope[d] * height[d]

        mean, sd = mean_and_sd(level)
        for row in range(4):
            values, i = (level, row) if row < 3 else (tangent if log_unit else slope, 0)
            if row == 3:
                if j and not log_unit and first[j] == _END:
                    bands[row, j] = bands[row, j - 1]
                    continue
                mean, sd = mean_and_sd(values)
            # In standard deviations from the mean, a quantile moves little and steadily from one time to the next.
            expected = offset[row] + drift[row] if j else ranks.score[i]
            bands[row, j] = select(values, ranks.rank[i], mean + sd * expected, sd * ranks.spacing[i])
            found = (bands[row, j] - mean) / sd if sd > 0 else 0.0
            offset[row], drift[row] = found, 0.5 * (found - offset[row]) * (j > 0)
        before, last_step = positions[j], step
    return bands


@leaf
def _move(level: Floats, slope: Floats, step: float) -> None:
    for d in range(len(level)):
        level[d] += slope[d] * step


@kernel
def _events(draws: Draws, positions: Floats) -> tuple[Ints, Ints]:
    """Linked lists of the knots and jumps first felt at each observation. An event is slot × draws + draw."""
    count, n_knots = len(draws.sigma), len(draws.knots)
    first, following = np.empty(len(positions), np.int64), np.empty((n_knots + len(draws.shock_at)) * count, np.int64)
    for j in range(len(first)):
        first[j] = _END
    for slot in range(n_knots + len(draws.shock_at) - 1, -1, -1):
        for d in range(count):
            if slot < draws.n_knots[d]:
                j = observations_up_to(positions, draws.knots[slot, d])
            elif slot >= n_knots and draws.shock_kind[slot - n_knots, d] == JUMP:
                j = draws.shock_at[slot - n_knots, d]
            else:
                continue
            following[slot * count + d], first[j] = first[j], slot * count + d
    return first, following


@leaf
def observations_up_to(positions: Floats, place: float) -> int:
    low, high = 0, len(positions)
    guess = int(place)
    if 0 < guess < high and positions[guess - 1] <= place < positions[guess]:  # Right where there are no gaps.
        return guess
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if positions[middle] <= place else (low, middle)
    return low
