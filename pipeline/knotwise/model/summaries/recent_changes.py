"""The changes near a series' end, each followed through the draws whether a draw has it as a knot, a jump or both.

Within a draw, knots and jumps that lie close together are one change, and a departure that has ended is none. Across
draws, a change is a span of time in which many draws have one of the same direction. The span is the Bayes rule under
a loss that is linear in its length (Casella, Hwang and Robert, 1993): it maximises its probability less a cost a step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints

_LENGTH_COST = 0.2
"""The probability that a span must gain to be a whole lookback longer."""
_RETURNED = 1 / 3
"""A departure has ended once it stays within this share of its peak."""
_MOST_CELLS = 96


class Events(NamedTuple):
    """Knots and jumps on the standardised scale. Shape (slots, draws), in time order, with zeros as padding."""

    age: Floats
    """Steps before the last observation."""
    slope_change: Floats
    size: Floats


class Changes(NamedTuple):
    """An entry for each change of each draw."""

    draw: Ints
    age: Floats
    """Of its largest event."""
    first_age: Floats
    last_age: Floats
    is_jump: Bools
    effect: Floats
    """What it adds to the trend at the last observation. Its sign is its direction."""
    departure: Floats
    """The same with all that followed: the trend now, less where it was heading."""


def in_time_order(age: Floats, slope_change: Floats, size: Floats, counted: Bools) -> Events:
    order = np.argsort(np.where(counted, -age, np.inf), axis=0, kind="stable")[: counted.sum(axis=0).max(initial=0)]
    return Events(*(np.take_along_axis(np.where(counted, each, 0.0), order, 0) for each in (age, slope_change, size)))


def changes_in_draws(events: Events, lookback: int) -> Changes:
    """Those that still stand: the trend is on their side of where it was heading."""
    age, slope_change, size = events
    live = ((slope_change != 0) | (size != 0)) & ~_excursions(events, lookback)
    effect = slope_change * age + size
    departure = np.cumsum(effect[::-1], axis=0)[::-1]

    draw, slot = np.nonzero(live.T)
    age, slope_change, size, effect = (each[slot, draw] for each in (age, slope_change, size, effect))
    starts = np.diff(draw, prepend=-1) != 0
    starts[1:] |= -np.diff(age) > separation(lookback)
    first, group = np.flatnonzero(starts), np.cumsum(starts) - 1
    last = np.flatnonzero(np.roll(starts, -1))
    total = np.bincount(group, effect).astype(np.float64)
    largest = np.lexsort((-effect * np.sign(total)[group], group))[first]
    # A steep bend that is soon bent back is a jump too: most of the change was over by its last event.
    at_once = np.bincount(group, size + slope_change * (age - age[last][group]))
    is_jump = at_once * np.sign(total) > np.abs(total) / 2
    changes = Changes(draw[first], age[largest], age[first], age[last], is_jump, total, departure[slot, draw][first])
    return chosen(changes, changes.departure * total > 0)


def separation(lookback: int) -> float:
    """Events no more than this many steps apart are one change."""
    return max(lookback / 8, 3)


def chosen(changes: Changes, which: Bools | Ints) -> Changes:
    return Changes(*(each[which] for each in changes))  # type: ignore[arg-type]


def across_draws(changes: Changes, n_draws: int, lookback: int, least: float) -> Iterator[Changes]:
    """Each change whose probability is at least `least`, with one entry for each draw that has it."""
    fewest = least * n_draws
    for sign in (-1, 1):
        left = chosen(changes, changes.effect * sign > 0)
        while len(left.draw) >= fewest:
            youngest, oldest = _best_span(left, lookback, _LENGTH_COST * n_draws / lookback)
            inside = chosen(left, (left.age >= youngest) & (left.age <= oldest))
            order = np.lexsort((-np.abs(inside.effect), inside.draw))
            one_each = order[np.diff(inside.draw[order], prepend=-1) != 0]
            if len(one_each) < fewest:
                break
            yield chosen(inside, one_each)
            left = chosen(left, (left.age < youngest) | (left.age > oldest))


def _best_span(changes: Changes, lookback: int, cost: float) -> tuple[float, float]:
    """Its least and greatest age. `cost` is in draws a step, and the entries are by draw and then by falling age."""
    width = max(2 * lookback / _MOST_CELLS, 1.0)
    cell = (changes.age / width).astype(np.int64)
    count = int(cell.max()) + 1
    younger = np.where(np.diff(changes.draw, append=-1) == 0, np.roll(cell, -1) + 1, 0)
    # A draw counts for the span from cell a by its youngest change there: the one whose younger neighbour is before a.
    pairs = np.bincount(younger * count + cell, minlength=(count + 1) * count).reshape(count + 1, count)
    draws_inside = np.triu(pairs.cumsum(axis=0)[:count]).cumsum(axis=1)
    length = np.arange(count) - np.arange(count)[:, None]
    first, last = np.unravel_index(np.argmax(draws_inside - cost * width * np.abs(length)), length.shape)
    ages = changes.age[(cell >= first) & (cell <= last)]
    return float(ages.min()), float(ages.max())


def _excursions(events: Events, longest: float) -> Bools:
    """The events with which the trend left its course and, within `longest` steps, came back to stay."""
    age, slope_change, size = events
    real = (slope_change != 0) | (size != 0)
    until_next = -np.diff(age, axis=0, append=0.0)
    spent = np.zeros(age.shape, bool)
    for first in range(len(age) - 1):
        is_open = real[first] & ~spent[first]
        slope, peak = slope_change[first].copy(), np.abs(size[first])
        level = size[first] + slope * until_next[first]
        for last in range(first + 1, len(age)):
            is_open &= real[last] & (age[first] - age[last] <= longest)
            if not is_open.any():
                break
            peak = np.maximum(peak, np.abs(level))
            slope += slope_change[last]
            after = level + size[last]
            level = after + slope * until_next[last]
            is_back = is_open & (np.maximum(np.abs(after), np.abs(level)) < _RETURNED * peak)
            spent[first : last + 1] |= is_back
            is_open &= ~is_back
    return spent
