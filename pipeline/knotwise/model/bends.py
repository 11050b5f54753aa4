"""Follow each reported knot through the draws, and measure the trend around it and between it and the next.

With a given count, the j-th knot of every draw is the j-th knot. With an unknown count, draws that have as many knots
may still have different ones, and the j-th would then mix separate bends. So a typical draw is the reference, and each
of its knots is paired with a draw's nearest, if that one has no nearer reference.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.curves import average_slope, level_at
from knotwise.model.draws import ABSENT, Draws

_ALIGNED_SHARE = 0.8

POSITION, DELTA, BEFORE, AFTER, CHANGE = range(5)
SLOPE, GROWTH = range(2)


class Pairing(NamedTuple):
    slots: Ints
    """Shape (knots, draws): which of the draw's knots is the reported one, or `ABSENT`."""
    reference: Floats


def pair_knots(draws: Draws, fixed: Floats, span: float, in_order: bool) -> Pairing:
    """The estimated knots, then the fixed ones. The draws all have the same number of each."""
    if not len(fixed):
        return _pair_estimated(draws.knots, span, in_order)
    slots, estimated = np.argsort(np.isin(draws.knots, fixed), axis=0, kind="stable"), len(draws.knots) - len(fixed)
    among, reference = _pair_estimated(np.take_along_axis(draws.knots, slots[:estimated], axis=0), span, in_order)
    slots[:estimated] = np.where(among == ABSENT, ABSENT, np.take_along_axis(slots, among, axis=0))
    return Pairing(slots, np.append(reference, fixed))


@lru_cache(maxsize=32)
def _ordinals(n_knots: int, count: int) -> Ints:
    return np.repeat(np.arange(n_knots)[:, None], count, axis=1)


def _pair_estimated(knots: Floats, span: float, in_order: bool) -> Pairing:
    ordinal = Pairing(_ordinals(*knots.shape), knots[:, 0].copy())
    if in_order or len(knots) < 2:
        return ordinal
    # The reference is the draw whose knots have the most company, within a few steps and within a wider window.
    everywhere, company = np.sort(knots, axis=None), np.ones(knots.shape)
    for reach in (1.5, 1.5 + 0.1 * span / len(knots)):
        near = np.searchsorted(everywhere, knots + reach) - np.searchsorted(everywhere, knots - reach)
        company *= np.minimum(near, knots.shape[1])
    reference = knots[:, np.argmax(np.log(company).sum(axis=0))].copy()
    slots = _mutually_nearest(knots, reference)
    return ordinal if (slots == ordinal.slots).mean(axis=1).min() >= _ALIGNED_SHARE else Pairing(slots, reference)


@kernel
def _mutually_nearest(knots: Floats, reference: Floats) -> Ints:
    slots = np.empty(knots.shape, np.int64)
    for d in range(knots.shape[1]):
        for j in range(len(reference)):
            slot = 0
            for other in range(len(knots)):
                slot = other if abs(knots[other, d] - reference[j]) < abs(knots[slot, d] - reference[j]) else slot
            distance = abs(knots[slot, d] - reference[j])
            claimed = j > 0 and abs(knots[slot, d] - reference[j - 1]) <= distance
            claimed |= j + 1 < len(reference) and abs(knots[slot, d] - reference[j + 1]) < distance
            slots[j, d] = ABSENT if claimed else slot
    return slots


@inlined
def _place(draws: Draws, pairing: Pairing, j: int, d: int) -> float:
    return float(pairing.reference[j] if pairing.slots[j, d] == ABSENT else draws.knots[pairing.slots[j, d], d])


@inlined
def _log1p(value: float) -> float:
    """The plain logarithm is several times as fast, and as good away from zero."""
    return math.log(1 + value) if abs(value) > 1e-4 else math.log1p(value)


@inlined
def _steepness(log_unit: float, level: float) -> float:
    """The derivative of exp(log_unit · level), or 1 on the plain scale."""
    return log_unit * math.exp(log_unit * level) if log_unit else 1.0


def measure_knots(draws: Draws, pairing: Pairing, positions: Floats, log_unit: float) -> Floats:
    """Shape (5, knots, draws). `DELTA` is on the standardised scale; the slopes are as in `trend_bands`.

    A draw that lacks a knot borrows it from the nearest earlier draw that has it.
    """
    measures = np.empty((CHANGE + 1, *pairing.slots.shape))
    _measure_knots(draws, pairing, positions, log_unit, measures)
    return measures


@leaf
def _measure_knots(draws: Draws, pairing: Pairing, positions: Floats, log_unit: float, measures: Floats) -> None:
    n_knots, count = pairing.slots.shape
    for j in range(n_knots):
        source = count - 1
        while pairing.slots[j, source] == ABSENT:
            source -= 1
        for d in range(count):
            source = source if pairing.slots[j, d] == ABSENT else d
            slot = pairing.slots[j, source]
            place, before, after = draws.knots[slot, source], draws.slopes[slot, source], draws.slopes[slot + 1, source]
            steepness = _steepness(log_unit, level_at(draws, positions, source, place)) if log_unit else 1.0
            measures[POSITION, j, d], measures[DELTA, j, d] = place, after - before
            measures[BEFORE, j, d], measures[AFTER, j, d] = before * steepness, after * steepness
            measures[CHANGE, j, d] = (after - before) * steepness


def measure_segments(draws: Draws, pairing: Pairing, positions: Floats, log_unit: float, zero: float) -> Floats:
    """Shape (2, segments, draws): the average slope, and the log growth per step that compounds to the same change.

    `zero` is where the plain scale's value is zero. Growth from or to a value that is not positive is infinite.
    """
    measures = np.empty((GROWTH + 1, len(pairing.slots) + 1, len(draws.sigma)))
    _measure_segments(draws, pairing, positions, log_unit, zero, measures)
    return measures


@leaf
def _measure_segments(
    draws: Draws, pairing: Pairing, positions: Floats, log_unit: float, zero: float, measures: Floats
) -> None:
    n_knots, count = pairing.slots.shape
    for j in range(n_knots + 1):
        for d in range(count):
            before = _place(draws, pairing, j - 1, d) if j else positions[0]
            after = _place(draws, pairing, j, d) if j < n_knots else positions[len(positions) - 1]
            start, stop = min(before, after), max(before, after)  # An estimated knot may have passed a fixed one.
            slope, level = average_slope(draws, d, start, stop), level_at(draws, positions, d, start)
            length = stop - start
            if log_unit:
                measures[SLOPE, j, d] = math.exp(log_unit * level) * math.expm1(log_unit * slope * length) / length
                measures[GROWTH, j, d] = log_unit * slope
            else:
                positive = min(level, level + slope * length) > zero
                measures[SLOPE, j, d] = slope
                measures[GROWTH, j, d] = (
                    _log1p(slope * length / (level - zero)) / length if positive else math.copysign(math.inf, slope)
                )
