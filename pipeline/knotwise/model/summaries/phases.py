"""Outline the underlying level as a few straight stretches and steps: what each turn costs, and where it may be.

A turn has to be worth a small share of how far the level moves, of how far it is from straight, and of how uncertain
it is. So a smooth curve gets a few turns at any scale, and noise gets none.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.quantiles import ranked
from knotwise.model.summaries.turns import BEND, NONE, STEP, Curve, choose_turns

_OF_MOVEMENT, _OF_CURVATURE, _OF_UNCERTAINTY = 0.0004, 0.008, 0.2
"""The price of a bend, as shares of the squares about the mean, about a line, and of the interquartile ranges."""
_STEP_PRICE, _CREDIBLE_PRICE, _LATE_PRICE, _FIXED_PRICE = 1.9, -2.0, -50.0, -1e4
"""As multiples of a bend's. A late change has had no time to add up to much, so it needs the most help to stay."""
_FAINT = 2.0
"""Noise with fewer squares than the price of this many bends cannot pay for the three that would trace a spike."""
_SIZEABLE, _ABRUPT = 0.12, 4.5
"""As a share of the level's range, and as a multiple of its usual move."""
_LEVEL_POWER, _LEAST_WEIGHT, _LATE_WEIGHT = 1.5, 0.01, 2.0
_POINTS_PER_MOMENT = 300
"""In a long series, a move over a few steps is abrupt too."""
_POINTS_PER_BLIP = 100
"""And a jump that is undone within a few more is not sizeable."""


class Change(NamedTuple):
    """A knot or a jump of the sceptical posterior."""

    position: float
    is_jump: bool
    size: float
    """On the standardised scale, how far the shorter arm of a knot ends from the other's line. A jump's is read off
    the level."""
    is_fixed: bool


class Outline(NamedTuple):
    starts: Ints
    """The first observation of each phase."""
    is_jump: Bools
    weights: Floats
    """Of the observations, in the least squares."""


def outline(
    positions: Floats, quartiles: Floats, values: Floats | None, log_unit: float, changes: list[Change], most: int
) -> Outline:
    """At most `most` phases. `quartiles` are the level's, the median first, and `changes` are the credible ones.

    `values` are the standardised observations, if they hold nothing but level and noise. Where that noise is too faint
    to pay for a turn, they are outlined in the level's place, which leaves nothing to the seed.
    """
    n = len(positions)
    curve = Curve(np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1), np.empty((2, n + 1)))
    given = np.empty(n + 1, np.int64)
    price = 0.0 if values is None else _weigh(positions, values, log_unit, curve)
    if _roughness(curve) < _FAINT * price:
        changes = [change for change in changes if change.is_fixed]
    else:
        median, lower, upper = quartiles
        price = _weigh(positions, median, log_unit, curve)
        price += _OF_UNCERTAINTY * float(curve.weights[:n] @ (upper - lower) ** 2)
    _set_prices(curve, price, np.array(changes, np.float64).reshape(-1, 4), given)
    turns = choose_turns(curve, given, most - 1, price / 2)[:n]
    _join_neighbours(curve, turns)
    starts = (turns != NONE).nonzero()[0]
    return Outline(starts, turns[starts] == STEP, curve.weights)


@leaf
def _join_neighbours(curve: Curve, turns: Ints) -> None:
    """Two bends a step apart draw the same line as one jump. A fixed or credible knot stays."""
    for i in range(2, len(turns)):
        are_free = curve.prices[BEND, i - 1] > 0 and curve.prices[BEND, i] > 0
        if turns[i - 1] == turns[i] == BEND and are_free and curve.positions[i] - curve.positions[i - 1] < 1.5:
            turns[i - 1], turns[i] = NONE, STEP


@leaf
def _weigh(positions: Floats, heights: Floats, log_unit: float, curve: Curve) -> float:
    """Fill in the curve, and return the price of a bend in one that is known exactly.

    On a log scale the weights grow with the level, so that errors count nearly as in the value's own units.
    Otherwise a series that grew a thousandfold would spend its phases on years too small to see. The end counts more,
    as the last phase is the one that people act on.
    """
    n = len(positions)
    high, total, height, time = ranked(heights, n - 1 - n // 20), 0.0, 0.0, 0.0
    for i in range(n + 1):
        curve.positions[i] = positions[i] if i < n else positions[n - 1] + 1
    for i in range(n):
        weight = math.exp(_LEVEL_POWER * log_unit * min(heights[i] - high, 0.0))
        weight *= 1 + _LATE_WEIGHT * _lateness(curve, i)
        curve.heights[i], curve.weights[i] = heights[i] - high, weight
        total, height, time = total + weight, height + weight * curve.heights[i], time + weight * positions[i]
    movement, product, spread = 0.0, 0.0, 0.0
    for i in range(n):
        weight, y, t = curve.weights[i], curve.heights[i] - height / total, positions[i] - time / total
        movement, product, spread = movement + weight * y * y, product + weight * y * t, spread + weight * t * t
        curve.weights[i] = max(weight, _LEAST_WEIGHT)  # Small years still fit, but do not raise the price.
    return _OF_MOVEMENT * movement + _OF_CURVATURE * (movement - product * product / (spread + 1e-300)) + 1e-24


@leaf
def _roughness(curve: Curve) -> float:
    """The squares of the white noise that would give these second differences."""
    heights, squares = curve.heights, 0.0
    for i in range(1, len(heights) - 2):
        squares += curve.weights[i] * (heights[i - 1] - 2 * heights[i] + heights[i + 1]) ** 2 / 6
    return squares


@inlined
def _lateness(curve: Curve, i: int) -> float:
    """1 at the last observation, and next to nothing before the last fifth of the series."""
    first, last = curve.positions[0], curve.positions[len(curve.positions) - 2]
    return float(((curve.positions[i] - first) / (last - first)) ** 16)


@inlined
def _rise(curve: Curve, start: int, stop: int) -> float:
    """Between two observations, or as near to them as the series reaches, and weighted as an error there is."""
    start, stop = max(start, 0), min(stop, len(curve.weights) - 2)
    return float((curve.heights[stop] - curve.heights[start]) * _stretch(curve, start, stop))


@inlined
def _stretch(curve: Curve, one: int, other: int) -> float:
    return math.sqrt(curve.weights[one] / 2 + curve.weights[other] / 2)


@kernel
def _set_prices(curve: Curve, price: float, changes: Floats, given: Ints) -> None:
    """A step needs a move that is sizeable and far beyond the usual. A sizeable change is given, at a negative price.

    `changes` has the fields of a `Change` in each row.
    """
    n = len(given) - 1
    moves, reach, held = np.empty(n - 1), n // _POINTS_PER_MOMENT, 3 + 2 * (n // _POINTS_PER_BLIP)
    reached, lowest, highest = 0.0, 0.0, 0.0
    for i in range(1, n):
        moves[i - 1], reached = _rise(curve, i - 1 - reach, i + reach), reached + _rise(curve, i - 1, i)
        lowest, highest = min(lowest, reached), max(highest, reached)
    sizeable, usual = _SIZEABLE * (highest - lowest), ranked(moves, n // 2 - 1)
    for i in range(n - 1):
        moves[i] = abs(moves[i] - usual)
    abrupt = max(sizeable, _ABRUPT * ranked(moves, n // 2 - 1))
    for i in range(n + 1):
        curve.prices[BEND, i], given[i] = price if 0 < i < n - 1 else math.inf, NONE if 0 < i < n else BEND
        curve.prices[STEP, i] = _STEP_PRICE * price if 0 < i < n and moves[i - 1] > abrupt else math.inf

    for row in range(len(changes)):
        at, kind, is_fixed = 1, STEP if changes[row, 1] else BEND, changes[row, 3] > 0
        while at < n - 2 + kind and curve.positions[at] + curve.positions[at + 1] < 2 * changes[row, 0]:
            at += 1
        size = abs(changes[row, 2]) * math.sqrt(curve.weights[at])
        if kind == STEP:
            before, after = curve.heights[max(at - held, 0) : at], curve.heights[at : min(at + held, n)]
            rise = _rise(curve, at - 2, at + 1)
            lasting = ranked(after, len(after) // 2) - ranked(before, len(before) // 2)
            size = min(abs(rise), math.copysign(_stretch(curve, at - 1, at), rise) * lasting)
        if is_fixed or size >= sizeable:
            curve.prices[kind, at] = price * (
                _FIXED_PRICE if is_fixed else _CREDIBLE_PRICE + _LATE_PRICE * _lateness(curve, at)
            )
            given[at] = max(given[at], kind)
