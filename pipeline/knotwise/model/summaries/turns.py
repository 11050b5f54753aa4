"""Choose the bends and steps that bring a broken line closest to a curve, for their price.

The cost is Σ w (curve − line)² plus the price of each turn. As in MARS (Friedman 1991), turns are added until there
are too many, the weakest are dropped one by one, and the cheapest set on the way is kept. After each change every turn
moves to its best place between its neighbours.

The least squares on one side of a place, given the line's height v there, are a quadratic a v² − 2 b v + c (Fearnhead,
Maidstone and Letchford 2019). So one pass from each side prices a turn at every place.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel, leaf

NONE, BEND, STEP = -1, 0, 1

_SPARE_TURNS = 4
_MOST_SWEEPS = 8
_RIDGE = 1e-9
"""On the slope, so that a stretch of one observation is level."""


class Curve(NamedTuple):
    """Ends with a point of no weight, which closes the last stretch."""

    positions: Floats
    heights: Floats
    weights: Floats
    prices: Floats
    """Shape (2, points): of a bend at each point, and of a step up to it. Infinite where there may be none."""


@kernel
def choose_turns(curve: Curve, given: Ints, most: int, least_gain: float) -> Ints:
    """`NONE`, `BEND` or `STEP` at each point. The search starts from the `given` ones, which has a bend at each end.

    It stops adding turns once a step would take less than `least_gain` off the squares.
    """
    n = len(given)
    turns, best, left, right = np.empty(n, np.int64), np.empty(n, np.int64), np.zeros((n, 3)), np.zeros((n, 3))
    for i in range(n):
        turns[i] = given[i]
    for _ in range(most + _SPARE_TURNS):
        if not _add_step(curve, turns, left, right, least_gain):
            break
        if _sweep(curve, turns, left, right)[0] >= most + _SPARE_TURNS:
            break
    lowest = math.inf
    while True:
        count, cost, weakest, _ = _sweep(curve, turns, left, right)
        if count <= most and not cost > lowest:
            lowest = cost
            for i in range(n):
                best[i] = turns[i]
        if not count:
            break
        turns[weakest] = NONE
    for _ in range(_MOST_SWEEPS):
        if not _sweep(curve, best, left, right)[3]:
            break
    return best


@leaf
def _add_step(curve: Curve, turns: Ints, left: Floats, right: Floats, least_gain: float) -> bool:
    """Where a step would gain most: that, or else two bends side by side, which find a V that one bend would not."""
    last = len(turns) - 1
    _carry(curve, turns, 0, last, left)
    _carry(curve, turns, last, 0, right)
    lowest, place = _cost(curve, left, right, last, BEND) - least_gain, 0
    for i in range(2, last - 1):
        cost = _cost(curve, left, right, i, STEP)
        if cost < lowest:
            lowest, place = cost, i
    if curve.prices[STEP, place] < math.inf and place:
        turns[place] = STEP
    elif place:
        turns[place - 1], turns[place] = max(turns[place - 1], BEND), max(turns[place], BEND)
    return place > 0


@leaf
def _sweep(curve: Curve, turns: Ints, left: Floats, right: Floats) -> tuple[int, float, int, bool]:
    """Move each turn to its best place and kind. Returns their number, the cost, the weakest, and whether any moved."""
    last = len(turns) - 1
    _carry(curve, turns, last, 0, right)
    count, paid, weakest, least, moved, before, at = 0, 0.0, 0, math.inf, False, 0, _next_turn(turns, 0)
    while at < last:
        after, was = _next_turn(turns, at), turns[at]
        turns[at] = NONE
        _carry(curve, turns, before, after, left)
        _carry(curve, turns, after, before, right)
        lowest, place, kind = math.inf, at, was
        for i in range(before + 1, after):
            for each in range(STEP + 1):
                if curve.prices[each, i] < math.inf:
                    cost = _cost(curve, left, right, i, each) + curve.prices[each, i]
                    if cost < lowest:
                        lowest, place, kind = cost, i, each
        worth = _cost(curve, left, right, after, turns[after]) - lowest
        if worth < least or not count:
            weakest, least = place, worth
        turns[place], count, paid = kind, count + 1, paid + curve.prices[kind, place]
        moved, before, at = moved or place != at or kind != was, place, after
    _carry(curve, turns, before, last, left)
    return count, _cost(curve, left, right, last, BEND) + paid, weakest, moved


@inlined
def _next_turn(turns: Ints, at: int) -> int:
    at += 1
    while turns[at] == NONE:
        at += 1
    return at


@leaf
def _carry(curve: Curve, turns: Ints, start: int, stop: int, side: Floats) -> None:
    """From the turn at `start`, fill in each point's quadratic for the points behind it, without its own."""
    way, origin = 1 if stop > start else -1, 0.0
    total, moment, inertia, mass, lever, squares = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(start, stop, way):
        weight, height, is_step = curve.weights[i], curve.heights[i], turns[i] == STEP
        if turns[i] != NONE:
            origin, moment, inertia, lever = curve.positions[i], 0.0, _RIDGE, 0.0
            total, mass, squares = side[i, 0], side[i, 1], side[i, 2]
            if is_step and way > 0:
                total, mass, squares = 0.0, 0.0, _least(total, mass, squares)
        gap = curve.positions[i] - origin
        total, mass, squares = total + weight, mass + weight * height, squares + weight * height * height
        moment, inertia, lever = moment + weight * gap, inertia + weight * gap * gap, lever + weight * gap * height
        if is_step and way < 0:  # The point at a step belongs to the stretch after it.
            total, mass, squares = 0.0, 0.0, _least(total, mass, squares)
        gap = curve.positions[i + way] - origin
        cross, pull = moment - total * gap, lever - mass * gap
        inverse = 1 / (inertia - (moment + cross) * gap)
        side[i + way, 0], side[i + way, 1] = total - cross * cross * inverse, mass - cross * pull * inverse
        side[i + way, 2] = squares - pull * pull * inverse


@inlined
def _cost(curve: Curve, left: Floats, right: Floats, i: int, kind: int) -> float:
    weight, height = curve.weights[i], curve.heights[i]
    a, b, c = right[i, 0] + weight, right[i, 1] + weight * height, right[i, 2] + weight * height * height
    if kind == STEP:
        return _least(left[i, 0], left[i, 1], left[i, 2]) + _least(a, b, c)
    return _least(left[i, 0] + a, left[i, 1] + b, left[i, 2] + c)


@inlined
def _least(a: float, b: float, c: float) -> float:
    return c - b * b / a if a > 1e-12 else c
