"""Summarise the draws of the underlying level as a few straight stretches and steps.

This is posterior summarisation by projection (Woody, Carvalho and Murray 2021). The turns are chosen for the mean
level. Each draw is then projected on the broken lines with those turns, which gives the intervals.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.summaries.turns import BEND, NONE, STEP, Curve, choose_turns
from knotwise.model.terms.candidates import nearest_observation

# A turn's price, as shares of three sums of squares.
_OF_MOVEMENT = 0.0004
_OF_CURVATURE = 0.012
_OF_UNCERTAINTY = 0.5
_STEP_PREMIUM = 1.5
_SIZEABLE = 0.12
"""As a share of the level's range."""
_REWARD, _FIXED_REWARD = 2.0, 1e4
"""In prices."""
_LEAST_WEIGHT = 1e-3
_POINTS_PER_STEP_WIDTH = 300
_POWER = 1.0


class Change(NamedTuple):
    """A knot or a jump of the sceptical posterior."""

    position: float
    is_jump: bool
    size: float
    """On the standardised scale: the jump, or how far the shorter arm of the knot ends from the other's line."""
    is_fixed: bool


class Outline(NamedTuple):
    starts: Ints
    """The first observation of each phase."""
    is_jump: Bools
    weights: Floats
    """Of the observations, in the least squares."""


def outline(positions: Floats, level: Floats, log_unit: float, changes: list[Change], most: int) -> Outline:
    """At most `most` phases. `level` has shape (observations, draws), and `changes` are the credible ones.

    On a log scale an error counts in proportion to the square root of the level, halfway to the value's own units.
    Otherwise a series that grew a thousandfold would spend its phases on years too small to see.
    """
    n, count = level.shape
    mean = level.sum(axis=1) / count
    variance = np.maximum(np.einsum("ij,ij->i", level, level) / count - mean * mean, 0.0)
    weights = np.maximum(np.exp(_POWER * log_unit * (mean - mean.max())), _LEAST_WEIGHT)
    total = weights.sum()
    height, time = mean - weights @ mean / total, positions - weights @ positions / total
    movement = (weights * height) @ height
    curvature = movement - ((weights * height) @ time) ** 2 / ((weights * time) @ time)
    price = _OF_MOVEMENT * movement + _OF_CURVATURE * curvature + _OF_UNCERTAINTY * (weights @ variance) + 1e-24

    stretch = np.sqrt(weights)
    rises = (mean[1:] - mean[:-1]) * (stretch[1:] + stretch[:-1]) / 2
    reached = np.cumsum(rises)
    sizeable = _SIZEABLE * (max(reached.max(), 0.0) - min(reached.min(), 0.0))
    prices, given = np.full((2, n + 1), np.inf), np.full(n + 1, NONE)
    prices[BEND, 1 : n - 1] = price
    prices[STEP, 1:n][_is_abrupt(rises, sizeable)] = _STEP_PREMIUM * price
    for change, at in zip(
        changes, nearest_observation(positions, np.array([c.position for c in changes])), strict=True
    ):
        is_sizeable = abs(change.size) * (stretch[at] + stretch[at - 1]) / 2 >= sizeable
        if (change.is_fixed or is_sizeable) and 0 < at < n - (not change.is_jump):
            kind = STEP if change.is_jump else BEND
            prices[kind, at] = -price * (_FIXED_REWARD if change.is_fixed else _REWARD)
            given[at] = max(given[at], kind)
    given[0] = given[n] = BEND

    padded = np.zeros((3, n + 1))
    padded[0, :n], padded[0, n], padded[1, :n], padded[2, :n] = positions, positions[-1] + 1, height, weights
    turns = choose_turns(Curve(*padded, prices), given, most - 1, price / 2)[:n]
    starts = np.flatnonzero(turns != NONE)
    return Outline(starts, turns[starts] == STEP, weights)


def _is_abrupt(rises: Floats, sizeable: float) -> Bools:
    """Where the level moves much further than usual at once: in one step, or in a few of a long series."""
    width = 1 + 2 * (len(rises) // _POINTS_PER_STEP_WIDTH)
    excess = rises - np.partition(rises, len(rises) // 2)[len(rises) // 2]
    if width > 1:
        reached = np.cumsum(np.concatenate([np.zeros(width // 2 + 1), excess, np.zeros(width // 2)]))
        excess = reached[width:] - reached[:-width]
    return np.abs(excess) > sizeable


def project(positions: Floats, level: Floats, drawn: Outline) -> tuple[Floats, Floats]:
    """Each draw's least-squares broken line: its height at the start and at the end of each phase, a row for each.

    A phase that a step ends runs on to that step, but no more than one step into a gap.
    """
    starts, k = positions[drawn.starts], len(drawn.starts)
    lengths = np.maximum(spans(positions, drawn), 1e-9)
    levels = drawn.starts[drawn.is_jump | (drawn.starts == 0)]
    ramps = np.clip((positions - starts[:, None]) / lengths[:, None], 0.0, 1.0)
    columns = np.concatenate([ramps, np.arange(len(positions)) >= levels[:, None]])
    weighted = columns * drawn.weights
    gram = weighted @ columns.T
    gram.flat[: k * (len(gram) + 1) : len(gram) + 1] += 1e-12  # A phase of one observation is level.
    sizes = np.linalg.solve(gram, weighted) @ level
    at_start = columns[:, drawn.starts].T @ sizes
    return at_start, at_start + sizes[:k]


def spans(positions: Floats, drawn: Outline) -> Floats:
    """The length of each phase's line, in steps."""
    following = drawn.starts[1:]
    ends = np.minimum(positions[following], np.where(drawn.is_jump[1:], positions[following - 1] + 1, np.inf))
    return np.append(ends, positions[-1]) - positions[drawn.starts]
