"""Read the draws' trends: each at a place of its own, all at the same places, or on average."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.draws.draws import ABSENT, Draws
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.terms.candidates import JUMP


@leaf
def fill_levels(draws: Draws, positions: Floats, places: Floats, levels: Floats) -> None:
    """Each draw's trend at its own place, with the jumps so far."""
    for d in range(len(levels)):
        levels[d] = draws.intercept[d] + draws.slopes[0, d] * places[d]
    for i in range(len(draws.knots)):
        knots, before, after = draws.knots[i], draws.slopes[i], draws.slopes[i + 1]
        for d in range(len(levels)):
            levels[d] += (after[d] - before[d]) * max(places[d] - knots[d], 0.0)
    for i in range(len(draws.shock_kind)):
        for d in range(len(levels)):
            if draws.shock_kind[i, d] == JUMP and positions[draws.shock_at[i, d]] <= places[d]:
                levels[d] += draws.shock_size[i, d]


@leaf
def fill_average_slopes(draws: Draws, starts: Floats, stops: Floats, averages: Floats) -> None:
    """Without jumps. Exactly a segment's slope where there is no knot in between."""
    for d in range(len(averages)):
        averages[d] = draws.slopes[0, d]
    for i in range(len(draws.knots)):
        knots, before, after = draws.knots[i], draws.slopes[i], draws.slopes[i + 1]
        for d in range(len(averages)):
            share = (stops[d] - knots[d]) / (stops[d] - starts[d]) if knots[d] < stops[d] else 0.0
            averages[d] = after[d] if knots[d] <= starts[d] else averages[d] + share * (after[d] - before[d])


@kernel
def trend_at(draws: Draws, positions: Floats, places: Floats) -> Floats:
    """Shape (places, draws)."""
    levels, same = np.empty((len(places), len(draws.sigma))), np.empty(len(draws.sigma))
    for i in range(len(places)):
        for d in range(len(same)):
            same[d] = places[i]
        fill_levels(draws, positions, same, levels[i])
    return levels


@kernel
def trend_curves(draws: Draws, positions: Floats) -> Floats:
    """`trend_at` the observations, at a cost that does not grow with the number of changes."""
    n, count = len(positions), len(draws.sigma)
    levels, bends = np.zeros((n, count)), np.zeros((n, count))
    for d in range(count):
        levels[0, d], bends[0, d] = draws.intercept[d] + draws.slopes[0, d] * positions[0], draws.slopes[0, d]
        for i in range(draws.n_knots[d]):
            j, change = observations_up_to(positions, draws.knots[i, d]), draws.slopes[i + 1, d] - draws.slopes[i, d]
            levels[j, d] += change * (positions[j] - draws.knots[i, d])
            bends[j, d] += change
        for i in range(len(draws.shock_kind)):
            if draws.shock_kind[i, d] == JUMP:
                levels[draws.shock_at[i, d], d] += draws.shock_size[i, d]
    for j in range(1, n):
        step, level, before = positions[j] - positions[j - 1], levels[j], levels[j - 1]
        bend, slope = bends[j], bends[j - 1]
        for d in range(count):
            level[d] += before[d] + step * slope[d]
            bend[d] += slope[d]
    return levels


@kernel
def mean_parts(draws: Draws, positions: Floats) -> Floats:
    """At each observation, the posterior means of the broken line, of the jumps so far and of the outlier."""
    n, count = len(positions), len(draws.sigma)
    parts, bends, shifts = np.zeros((3, n)), np.zeros(n), np.zeros(n)
    for i in range(len(draws.knots)):
        knots, before, after = draws.knots[i], draws.slopes[i], draws.slopes[i + 1]
        for d in range(count):
            if knots[d] < math.inf:
                j = observations_up_to(positions, knots[d])
                bends[j] += after[d] - before[d]
                shifts[j] -= (after[d] - before[d]) * knots[d]
    for i in range(len(draws.shock_kind)):
        kinds, at, sizes = draws.shock_kind[i], draws.shock_at[i], draws.shock_size[i]
        for d in range(count):
            if kinds[d] != ABSENT:
                parts[1 if kinds[d] == JUMP else 2, at[d]] += sizes[d]
    slope, intercept, jumped = 0.0, 0.0, 0.0
    for d in range(count):
        slope, intercept = slope + draws.slopes[0, d], intercept + draws.intercept[d]
    for j in range(n):
        slope, intercept, jumped = slope + bends[j], intercept + shifts[j], jumped + parts[1, j]
        parts[0, j], parts[1, j] = (intercept + slope * positions[j]) / count, jumped / count
        parts[2, j] /= count
    return parts


@inlined
def observations_up_to(positions: Floats, place: float) -> int:
    low, high = 0, len(positions)
    guess = int(place)
    if 0 < guess < high and positions[guess - 1] <= place < positions[guess]:  # Right where there are no gaps.
        return guess
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if positions[middle] <= place else (low, middle)
    return low
