"""Exact order statistics without sorting.

Counting the values up to a guess vectorises, and a good guess needs few counts. Each quantile is one of the values: the
one whose expected probability, rank / (count + 1), is nearest.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import finite_leaf, kernel, leaf
from knotwise.model.numerics.extremes import greater, lesser

Sample = NDArray[np.floating[Any]]

QUARTILES = (0.5,)
"""The level of the interval between them."""

_SECANT_STEPS, _MOST_STEPS = 6, 2200
_LARGEST_SINGLE, _LARGEST_DOUBLE = (float(np.finfo(kind).max) for kind in (np.float32, np.float64))


class Ranks(NamedTuple):
    """The median, then the lower and upper bound of each interval."""

    rank: Ints
    score: Floats
    """Where a standard normal sample has that rank."""
    spacing: Floats
    """And how far apart its neighbours are there."""


@cache
def ranks_for(count: int, levels: tuple[float, ...]) -> Ranks:
    tails = [max(round((1 - level) / 2 * (count + 1)) - 1, 0) for level in levels]
    rank = np.array([(count - 1) // 2, *(each for tail in tails for each in (tail, count - 1 - tail))])
    normal = NormalDist()
    score = np.array([normal.inv_cdf((each + 1) / (count + 1)) for each in rank])
    return Ranks(rank, score, np.array([1 / (count * normal.pdf(each)) for each in score]))


@finite_leaf
def _count_up_to(values: Sample, bound: float) -> int:
    count, limit = np.int32(0), values.dtype.type(bound)
    for j in range(len(values)):
        count = np.int32(count + np.int32(values[j] <= limit))
    return int(count)


@finite_leaf
def _least_above(values: Sample, bound: float, beyond: float) -> float:
    limit, least = values.dtype.type(bound), values.dtype.type(beyond)
    none = least
    for j in range(len(values)):
        least = lesser(least, values[j] if values[j] > limit else none)
    return float(least)


@finite_leaf
def _greatest_up_to(values: Sample, bound: float, beyond: float) -> float:
    limit, greatest = values.dtype.type(bound), values.dtype.type(-beyond)
    none = greatest
    for j in range(len(values)):
        greatest = greater(greatest, values[j] if values[j] <= limit else none)
    return float(greatest)


@leaf
def select(values: Sample, rank: int, guess: float, spacing: float) -> float:
    """The value with `rank` others before it, or NaN if that one has overflowed. The last two only affect the speed."""
    beyond = _LARGEST_SINGLE if values.itemsize == 4 else _LARGEST_DOUBLE
    low, high, up_to_low, up_to_high = -beyond, beyond, 0, len(values)
    for step in range(_MOST_STEPS):
        guess = np.float64(values.dtype.type(guess))
        if step >= _SECANT_STEPS or not low < guess < high:
            # Ties or a poor guess: close the bracket in on the data, which removes at least one value each time.
            first = np.float64(_least_above(values, low, beyond))
            last = np.float64(_greatest_up_to(values, high, beyond))
            if first >= last:
                inside = first == last and _count_up_to(values, -beyond) <= rank < _count_up_to(values, first)
                return first if inside else math.nan
            guess = guess if step & 1 and first <= guess < last else np.float64(values.dtype.type(first / 2 + last / 2))
            guess = guess if guess < last else first
        count = _count_up_to(values, guess)
        if count == rank or count == rank + 1:
            found = _least_above(values, guess, beyond) if count == rank else _greatest_up_to(values, guess, beyond)
            return found if abs(found) < beyond else math.nan
        if count < rank:
            low, up_to_low = guess, count
        else:
            high, up_to_high = guess, count
        if low > -beyond and high < beyond:
            guess = low + (high - low) * (rank + 0.5 - up_to_low) / (up_to_high - up_to_low)
        else:
            guess += (rank + 0.5 - count) * spacing * (1 + step / 2)
    return math.nan


@leaf
def mean_and_sd(values: Floats) -> tuple[float, float]:
    first, total, squares = values[0], 0.0, 0.0
    for j in range(len(values)):
        total += values[j] - first
        squares += (values[j] - first) ** 2
    shift = total / len(values)
    return first + shift, math.sqrt(max(squares - total * shift, 0.0) / max(len(values) - 1, 1))


@leaf
def ranked(values: Floats, rank: int) -> float:
    """`select`, where there is no better guess than the mean."""
    mean, sd = mean_and_sd(values)
    return select(values, rank, mean, 3 * sd / len(values))


MEAN, SD, POSITIVE, MEDIAN = 0, 1, 2, 3
INTERVAL = slice(MEDIAN, MEDIAN + 3)


@kernel
def summarise(draws: Floats, ranks: Ranks) -> Floats:
    """For each row of draws, a column: its mean, its sd, its share above zero, and then its quantiles."""
    summary = np.empty((MEDIAN + len(ranks.rank), len(draws)))
    for row in range(len(draws)):
        values = draws[row]
        summary[MEAN, row], summary[SD, row] = mean, sd = mean_and_sd(values)
        summary[POSITIVE, row] = 1 - _count_up_to(values, 0.0) / len(values)
        for i in range(len(ranks.rank)):
            summary[MEDIAN + i, row] = select(values, ranks.rank[i], mean + sd * ranks.score[i], sd * ranks.spacing[i])
    return summary


@kernel
def summarise_distribution(values: Floats, weights: Floats, level: float) -> Floats:
    """As `summarise` with one interval, for each row of weights on some increasing, positive values."""
    summary = np.empty((MEDIAN + 3, len(weights)))
    for row in range(len(weights)):
        total, mean, variance = 0.0, 0.0, 0.0
        for j in range(len(values)):
            total, mean = total + weights[row, j], mean + weights[row, j] * values[j]
        for j in range(len(values)):
            variance += weights[row, j] * (values[j] - mean / total) ** 2
        summary[MEAN, row], summary[SD, row], summary[POSITIVE, row] = mean / total, math.sqrt(variance / total), 1.0
        for i, share in enumerate((0.5, (1 - level) / 2, (1 + level) / 2)):
            j, reached = 0, weights[row, 0]
            while reached < share * total and j + 1 < len(values):
                j += 1
                reached += weights[row, j]
            summary[MEDIAN + i, row] = values[j]
    return summary
