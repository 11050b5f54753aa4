"""A season that changes, gradually or at once: each phase's offset is a random walk from cycle to cycle.

It is the seasonal part of a structural model (Harvey, 1989), with a Kalman filter for each phase. All phases share the
walk's variance, and its breaks, which are found by their auxiliary residuals (Harvey and Koopman, 1992). Each
observation gets the estimate that leaves it out, so the walk takes nothing from the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel, leaf

_RATES = (0.0, 0.002, 0.01, 0.04, 0.15, 0.6, 3.0)
"""The walk's variance over a cycle, as a share of a cycle's noise."""
_LEAST_EVIDENCE, _BREAK_EVIDENCE = 3.0, 8.0
"""In log likelihood. A break pays for its place too."""
_MOST_BREAKS, _MOST_SURPRISE, _KNOWN_SHARE = 10, 3.0, 0.25


class Walk(NamedTuple):
    path: Floats
    """At the observations, and then at the future steps. Empty if the data support none."""
    breaks: Ints
    """The first observation after each, in the order found."""
    evidence: float
    """The log likelihood that it gains."""


@kernel
def follow(
    values: Floats, weights: Floats, steps: Floats, phases: Ints, period: float, spread: float, known: Ints
) -> Walk:
    """`weights` are precisions, `spread` is a break's variance, and `phases` run on into the future.

    `steps` count from where the walk was zero. A break needs two cycles after it, since one odd cycle is no change.
    At the `known` ones a small change is free.
    """
    n, count, total = len(values), 1, 0.0
    for phase in phases:
        count = max(count, phase + 1)
    for weight in weights:
        total += weight
    unit, latest = count * n / (total * period * period), n - 1
    while latest and steps[n - 1] - steps[latest] < 2 * period - 1:
        latest -= 1
    variances, work, states = np.zeros(n), np.empty((5, n)), np.empty((3, count))
    series, breaks, found = (values, weights, steps, phases), np.empty(_MOST_BREAKS, np.int64), 0
    plain = _filter(series, variances, 0.0, work, states)
    for at in known:
        variances[at] = _KNOWN_SHARE * spread
    while found < _MOST_BREAKS:
        _filter(series, variances, _RATES[1] * unit, work, states)
        at, gain = _smooth(phases, spread, latest, work, states)
        if not gain > _BREAK_EVIDENCE + (at > 0) * math.log(n / period):
            break
        variances[at], breaks[found], found = variances[at] + spread, at, found + 1
    best, chosen = -math.inf, 0.0
    for rate in _RATES:
        score = _filter(series, variances, rate * unit, work, states)
        if score > best:
            best, chosen = score, rate * unit
    path = np.empty(len(phases) * (best > plain + _LEAST_EVIDENCE))
    if len(path):
        _filter(series, variances, chosen, work, states)
        for j in range(n, len(phases)):
            path[j] = states[0, phases[j]]
        _smooth(phases, spread, latest, work, states)
        for j in range(n):
            path[j] = values[j] - work[3, j]
    return Walk(path, breaks[:found], best - plain)


@leaf
def _filter(
    series: tuple[Floats, Floats, Floats, Ints], variances: Floats, rate: float, work: Floats, states: Floats
) -> float:
    """The log likelihood, with the noise's size estimated. `work` gets each innovation, its precision and 1 − gain."""
    (values, weights, steps, phases), (mean, variance, seen) = series, (states[0], states[1], states[2])
    for p in range(len(mean)):
        mean[p] = variance[p] = seen[p] = 0.0
    n, broken, squares, logs, product = len(values), 0.0, 1e-300, 0.0, 1.0
    for j in range(n):
        p, broken = phases[j], broken + variances[j]
        grown = broken + rate * steps[j]
        prior, error = variance[p] + grown - seen[p], values[j] - mean[p]
        kept = 1 / (1 + weights[j] * prior)
        work[0, j], work[1, j], work[2, j] = error, weights[j] * kept, kept
        mean[p], variance[p], seen[p] = mean[p] + (1 - kept) * error, prior * kept, grown
        squares, product = squares + error * error * work[1, j], product * kept
        if product < 1e-100:
            logs, product = logs + math.log(product), 1.0
    work[4, 0] = squares / n
    return 0.5 * (logs + math.log(product) - n * math.log(squares))


@leaf
def _smooth(phases: Ints, spread: float, latest: int, work: Floats, states: Floats) -> tuple[int, float]:
    """The best place for one more break, and its gain. Row 3 of `work` gets the deletion residuals."""
    score, information, term = states[0], states[1], states[2]
    for p in range(len(score)):
        score[p] = information[p] = term[p] = 0.0
    total, best, place = 0.0, 0.0, 0
    for j in range(work.shape[1] - 1, -1, -1):
        p, error, precision, kept = phases[j], work[0, j], work[1, j], work[2, j]
        gain = 1 - kept
        work[3, j] = (error * precision - gain * score[p]) / (precision + gain * gain * information[p] + 1e-300)
        score[p], information[p] = error * precision + kept * score[p], precision + kept * kept * information[p]
        widened = 1 + spread * information[p]
        own = 0.5 * (score[p] ** 2 * spread / (widened * work[4, 0]) - math.log(widened))
        total, term[p] = total + own - term[p], own
        if j <= latest and total > best:
            best, place = total, j
    return place, best


@kernel
def winsorise(values: Floats, weights: Floats, phases: Ints) -> Floats:
    """Each is held near the median of its phase in the five cycles around it. So what recurs stays whole."""
    n, count = len(values), 1
    for phase in phases:
        count = max(count, phase + 1)
    links, last, near, clipped = np.full((2, n), -1), np.full(count, -1), np.empty(5), np.empty(n)
    for j in range(n):
        links[0, j], last[phases[j]] = last[phases[j]], j
        if links[0, j] >= 0:
            links[1, links[0, j]] = j
    for j in range(n):
        near[0], filled = values[j], 1
        for side in range(2):
            other = j
            for _ in range(2):
                other = links[side, other] if other >= 0 else other
                filled = _insert(near, filled, values[other]) if other >= 0 else filled
        median = min(max(0.0, near[(filled - 1) // 2]), near[filled // 2]) * (filled > 1)
        limit = _MOST_SURPRISE / math.sqrt(weights[j])
        clipped[j] = min(max(values[j], median - limit), median + limit)
    return clipped


@inlined
def _insert(ordered: Floats, count: int, value: float) -> int:
    slot = count
    while slot and ordered[slot - 1] > value:
        ordered[slot], slot = ordered[slot - 1], slot - 1
    ordered[slot] = value
    return count + 1


@kernel
def cycle_means(values: Floats, weights: Floats, steps: Floats, period: float) -> Floats:
    """The weighted mean over one period around each step. It is centred, but for half a period at each end."""
    n = len(values)
    sums, means = np.zeros((2, n + 1)), np.zeros(n)
    for j in range(n):
        sums[0, j + 1], sums[1, j + 1] = sums[0, j] + weights[j] * values[j], sums[1, j] + weights[j]
    for back in (period // 2, (period - 1) // 2):
        first, stop = 0, 0
        for j in range(n):
            start = max(min(steps[j] - back, steps[n - 1] - period + 1), steps[0]) - 0.5
            while first < j and steps[first] < start:
                first += 1
            while stop <= j or (stop < n and steps[stop] < start + period):
                stop += 1
            means[j] += 0.5 * (sums[0, stop] - sums[0, first]) / max(sums[1, stop] - sums[1, first], 1e-12 * sums[1, n])
    return means
