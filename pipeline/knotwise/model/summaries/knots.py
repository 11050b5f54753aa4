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
from knotwise.model.draws.curves import fill_average_slopes, fill_levels
from knotwise.model.draws.draws import ABSENT, Draws
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.elementary import exp, expm1, log1p
from knotwise.model.terms.candidates import SLACK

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
    reference = knots[:, _most_typical(knots, knots.argsort(axis=None), span)].copy()
    slots = _mutually_nearest(knots, reference)
    aligned = np.count_nonzero(slots == ordinal.slots, axis=1).min() >= _ALIGNED_SHARE * knots.shape[1]
    return ordinal if aligned else Pairing(slots, reference)


@kernel
def _most_typical(knots: Floats, order: Ints, span: float) -> int:
    """The draw whose knots have the most company, within a few steps and within a wider window.

    `order` sorts the knots of all draws together.
    """
    everywhere, (n_knots, count) = knots.reshape(-1), knots.shape
    log_company = np.zeros(knots.size)
    for radius in (1.5, 1.5 + 0.1 * span / n_knots):
        low, high, place, own = 0, 0, -math.inf, 0.0
        for i in order:
            if everywhere[i] != place:
                place = everywhere[i]
                while everywhere[order[low]] < place - radius:
                    low += 1
                while high < len(order) and everywhere[order[high]] < place + radius:
                    high += 1
                own = math.log(min(high - low, count))
            log_company[i] += own
    best, most = 0, -math.inf
    for d in range(count):
        total = 0.0
        for j in range(n_knots):
            total += log_company[j * count + d]
        best, most = (d, total) if total > most else (best, most)
    return best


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
        slots, place, delta = pairing.slots[j], measures[POSITION, j], measures[DELTA, j]
        before, after, change = measures[BEFORE, j], measures[AFTER, j], measures[CHANGE, j]
        for d in range(count):
            slot = np.uint64(max(slots[d], 0))
            place[d], before[d], after[d] = draws.knots[slot, d], draws.slopes[slot, d], draws.slopes[1:][slot, d]
        for d in range(count):
            delta[d] = after[d] - before[d]
        if log_unit:
            levels = change
            fill_levels(draws, positions, place, levels)
            for d in range(count):
                steepness = log_unit * exp(log_unit * levels[d])
                before[d], after[d] = steepness * before[d], steepness * after[d]
        for d in range(count):
            change[d] = after[d] - before[d]
        _borrow(slots, measures, j)


@inlined
def _borrow(slots: Ints, measures: Floats, j: int) -> None:
    source = len(slots) - 1
    while slots[source] == ABSENT:
        source -= 1
    for d in range(len(slots)):
        if slots[d] != ABSENT:
            source = d
        else:
            for measure in range(len(measures)):
                measures[measure, j, d] = measures[measure, j, source]


def measure_segments(draws: Draws, pairing: Pairing, positions: Floats, log_unit: float, zero: float) -> Floats:
    """Shape (2, segments, draws): the average slope, and the log growth per step that compounds to the same change.

    `zero` is where the plain scale's value is zero. Growth from or to a value that is not positive is infinite.
    """
    measures = np.empty((GROWTH + 1, len(pairing.slots) + 1, len(draws.sigma)))
    _measure_segments(draws, pairing, positions, log_unit, zero, np.empty((4, len(draws.sigma))), measures)
    return measures


@leaf
def _measure_segments(
    draws: Draws, pairing: Pairing, positions: Floats, log_unit: float, zero: float, scratch: Floats, measures: Floats
) -> None:
    n_knots, count = pairing.slots.shape
    reached, starts, stops, levels = scratch[0], scratch[1], scratch[2], scratch[3]
    for d in range(count):
        reached[d] = positions[0]
    for j in range(n_knots + 1):
        for d in range(count):
            end = _place(draws, pairing, j, d) if j < n_knots else positions[len(positions) - 1]
            # An estimated knot may have passed a fixed one.
            starts[d], stops[d], reached[d] = min(reached[d], end), max(reached[d], end), end
        slopes, growth = measures[SLOPE, j], measures[GROWTH, j]
        fill_average_slopes(draws, starts, stops, slopes)
        fill_levels(draws, positions, starts, levels)
        for d in range(count if log_unit else 0):
            length, growth[d] = max(stops[d] - starts[d], SLACK), log_unit * slopes[d]
            slopes[d] = exp(log_unit * levels[d]) * expm1(growth[d] * length) / length
        for d in range(0 if log_unit else count):
            length, height = max(stops[d] - starts[d], SLACK), levels[d] - zero
            rise = slopes[d] * length / height
            growth[d] = log1p(rise) / length if height > 0 and rise > -1 else math.copysign(math.inf, slopes[d])


@inlined
def _place(draws: Draws, pairing: Pairing, j: int, d: int) -> float:
    slot = pairing.slots[j, d]
    return float(pairing.reference[j] if slot == ABSENT else draws.knots[np.uint64(slot), d])
