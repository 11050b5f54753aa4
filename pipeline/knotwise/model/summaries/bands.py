"""The trend's median and bounds at every observation, holding one value per draw at a time."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.curves import observations_up_to
from knotwise.model.draws.draws import Draws
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.quantiles import Ranks, Sample, mean_and_sd, select
from knotwise.model.terms.candidates import JUMP

_END = -1


def trend_bands(draws: Draws, positions: Floats, ranks: Ranks, log_unit: float) -> Floats:
    """Rows: the trend's median, lower and upper bound, and its median slope on arriving.

    `log_unit` is zero on the plain scale. Otherwise the slope is that of exp(log_unit · trend).
    """
    bands, count = np.empty((4, len(positions))), len(draws.sigma)
    scratch = np.empty((5, count)), np.empty(count, np.float32), np.zeros((2, 4))
    events = np.empty(len(positions), np.int64), np.empty((len(draws.knots) + len(draws.shock_at)) * count, np.int64)
    _sweep(draws, positions, ranks, log_unit, events, scratch, bands)
    return bands


@leaf
def _sweep(
    draws: Draws,
    positions: Floats,
    ranks: Ranks,
    log_unit: float,
    events: tuple[Ints, Ints],
    scratch: tuple[Floats, Sample, Floats],
    bands: Floats,
) -> None:
    (first, following), (curves, deviation, guesses), count = events, scratch, len(draws.sigma)
    level, slope, height, growth, tangent = curves[0], curves[1], curves[2], curves[3], curves[4]
    for d in range(count):
        level[d], slope[d] = draws.intercept[d], draws.slopes[0, d]
    _list_events(draws, positions, first, following)
    before, last_step = 0.0, 0.0
    for j in range(len(positions)):
        step, event = positions[j] - before, first[j]
        while event != _END:  # Rewritten as if the new line had held since the last observation.
            slot, d = divmod(event, count)
            if slot < len(draws.knots):
                level[d] += (draws.slopes[slot + 1, d] - slope[d]) * (before - draws.knots[slot, d])
                slope[d] = draws.slopes[slot + 1, d]
            else:
                level[d] += draws.shock_size[slot - len(draws.knots), d]
            if log_unit:
                height[d], growth[d] = exp(log_unit * level[d]), exp(log_unit * slope[d] * step)
            event = following[event]
        if log_unit:
            for d in range(count if step != last_step else 0):
                height[d], growth[d] = exp(log_unit * level[d]), exp(log_unit * slope[d] * step)
            for d in range(count):
                height[d] *= growth[d]
                tangent[d] = log_unit * slope[d] * height[d]

        centre, mean, sd = _move(level, slope, step, deviation)
        for row in range(4 if log_unit or j == 0 or first[j] != _END else 3):
            slopes, i = tangent if log_unit else slope, row % 3
            if row == 3:
                centre, (mean, sd) = 0.0, mean_and_sd(slopes)
            # In standard deviations from the mean, a quantile moves little and steadily from one time to the next.
            guess = mean + sd * (guesses[0, row] + guesses[1, row] if j else ranks.score[i])
            spacing = sd * ranks.spacing[i]
            found = (
                select(slopes, ranks.rank[i], guess, spacing)
                if row == 3
                else select(deviation, ranks.rank[i], guess, spacing)
            )
            score = (found - mean) / sd if sd > 0 else 0.0
            guesses[0, row], guesses[1, row] = score, 0.5 * (score - guesses[0, row]) * (j > 0)
            bands[row, j] = centre + found
        if j + 1 < len(positions):
            bands[3, j + 1] = bands[3, j]
        before, last_step = positions[j], step


@leaf
def _move(level: Floats, slope: Floats, step: float, deviation: Sample) -> tuple[float, float, float]:
    """Advance the levels. Their deviations from a centre need only single precision, which halves the counting.

    Returns that centre, and the deviations' mean and standard deviation.
    """
    centre, total, squares = level[0] + slope[0] * step, 0.0, 0.0
    for d in range(len(level)):
        level[d] = moved = level[d] + slope[d] * step
        deviation[d] = apart = moved - centre
        total, squares = total + apart, squares + apart * apart
    mean = total / len(level)
    return centre, mean, math.sqrt(max(squares / len(level) - mean * mean, 0.0))


@inlined
def _list_events(draws: Draws, positions: Floats, first: Ints, following: Ints) -> None:
    """Linked lists of the knots and jumps first felt at each observation. An event is slot × draws + draw."""
    count, n_knots = len(draws.sigma), len(draws.knots)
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
