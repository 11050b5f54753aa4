"""The changes near a series' end, each followed through the draws whether a draw has it as a knot, a jump or both.

Within a draw, knots and jumps that lie close together are one change, and a departure that has ended is none. Across
draws, a change is a span of time in which many draws have one of the same direction. The span is the Bayes rule under
a loss that is linear in its length: it maximises its probability less a cost a step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.draws.draws import Draws
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.terms.candidates import JUMP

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


@kernel
def recent_events(draws: Draws, positions: Floats, fixed_knots: Floats, n_fixed_jumps: int, oldest: float) -> Events:
    """Those of at most that age, without the fixed ones."""
    count, end, most = len(draws.sigma), positions[len(positions) - 1], 0
    events = np.zeros((3, len(draws.knots) + len(draws.shock_at), count))
    for d in range(count):
        filled = 0
        for i in range(draws.n_knots[d]):
            age, is_estimated = end - draws.knots[i, d], True
            for fixed in fixed_knots:
                is_estimated &= draws.knots[i, d] != fixed
            if is_estimated and age <= oldest:
                filled = _insert(events, d, filled, age, draws.slopes[i + 1, d] - draws.slopes[i, d], 0.0)
        for i in range(n_fixed_jumps, len(draws.shock_at)):
            age = end - positions[draws.shock_at[i, d]]
            if draws.shock_kind[i, d] == JUMP and age <= oldest:
                filled = _insert(events, d, filled, age, 0.0, draws.shock_size[i, d])
        most = max(most, filled)
    return Events(events[0, :most], events[1, :most], events[2, :most])


@leaf
def _insert(events: Floats, d: int, filled: int, age: float, slope_change: float, size: float) -> int:
    slot = filled
    while slot > 0 and events[0, slot - 1, d] < age:
        for field in range(3):
            events[field, slot, d] = events[field, slot - 1, d]
        slot -= 1
    events[0, slot, d], events[1, slot, d], events[2, slot, d] = age, slope_change, size
    return filled + 1


def changes_in_draws(events: Events, lookback: int) -> Changes:
    """Those that still stand: the trend is on their side of where it was heading."""
    found = np.empty((len(Changes._fields), events.age.size))
    count = _group(events, float(lookback), float(separation(lookback)), np.empty(len(events.age), np.bool_), found)
    draw, age, first_age, last_age, is_jump, effect, departure = found[:, :count]
    return Changes(draw.astype(np.int64), age, first_age, last_age, is_jump > 0, effect, departure)


@leaf
def _group(events: Events, lookback: float, apart: float, live: Bools, found: Floats) -> int:
    """Fill a column of `found` with the fields of each change, and return their number."""
    (age, slope_change, size), count = events, 0
    for d in range(age.shape[1]):
        _mark_live(events, d, lookback, live)
        last = -1
        for first in range(len(live)):
            if first <= last or not live[first]:
                continue
            last, total, departure, bent = first, 0.0, 0.0, 0.0
            for i in range(first, len(live)):
                effect = slope_change[i, d] * age[i, d] + size[i, d]
                departure += effect
                if live[i] and age[last, d] - age[i, d] <= apart:
                    last, total, bent = i, total + effect, bent + slope_change[i, d]
            largest, most = first, -math.inf
            for i in range(first, last + 1):
                share = (slope_change[i, d] * age[i, d] + size[i, d]) * total
                largest, most = (i, share) if live[i] and share > most else (largest, most)
            # A steep bend that is soon bent back is a jump too: most of the change was over by its last event.
            is_jump = (total - bent * age[last, d]) * total > total * total / 2
            fields = float(d), age[largest, d], age[first, d], age[last, d], 1.0 * is_jump, total, departure
            for field in range(len(fields)):
                found[field, count] = fields[field]
            count += departure * total > 0
    return count


@inlined
def _mark_live(events: Events, d: int, longest: float, live: Bools) -> None:
    """All events but those with which the trend left its course and, within `longest` steps, came back to stay."""
    age, slope_change, size = events
    for i in range(len(live)):
        live[i] = slope_change[i, d] != 0 or size[i, d] != 0
    for first in range(len(live)):
        slope, level, peak, last = 0.0, 0.0, 0.0, first
        while last < len(live) and live[last] and age[first, d] - age[last, d] <= longest:
            slope, after = slope + slope_change[last, d], level + size[last, d]
            peak = max(peak, abs(level) if last > first else abs(after))
            level = after + slope * (age[last, d] - (age[last + 1, d] if last + 1 < len(live) else 0.0))
            last += 1
            if max(abs(after), abs(level)) < _RETURNED * peak:
                for i in range(first, last):
                    live[i] = False
                break


def separation(lookback: int) -> float:
    """Events no more than this many steps apart are one change."""
    return max(lookback / 8, 3)


def chosen(changes: Changes, which: Bools | Ints) -> Changes:
    return Changes(*(each[which] for each in changes))  # type: ignore[arg-type]


def across_draws(changes: Changes, n_draws: int, lookback: int, least: float) -> Iterator[Changes]:
    """Each change whose probability is at least `least`, with one entry for each draw that has it."""
    fewest = least * n_draws
    for sign in (-1, 1):
        left, is_left = changes, changes.effect * sign > 0
        while np.count_nonzero(is_left) >= fewest:
            left = chosen(left, is_left.nonzero()[0])
            youngest, oldest = _best_span(left, lookback, _LENGTH_COST * n_draws / lookback)
            is_left = (left.age < youngest) | (left.age > oldest)
            one_each = _largest_of_each_draw(left, ~is_left)
            if len(one_each) < fewest:
                break
            yield chosen(left, one_each)


@kernel
def _largest_of_each_draw(changes: Changes, is_inside: Bools) -> Ints:
    rows, count = np.empty(len(is_inside), np.int64), 0
    for i in range(len(is_inside)):
        if is_inside[i] and (not count or changes.draw[rows[count - 1]] != changes.draw[i]):
            rows[count], count = i, count + 1
        elif is_inside[i] and abs(changes.effect[i]) > abs(changes.effect[rows[count - 1]]):
            rows[count - 1] = i
    return rows[:count]


@kernel
def _best_span(changes: Changes, lookback: int, cost: float) -> tuple[float, float]:
    """Its least and greatest age. `cost` is in draws a step, and the entries are by draw and then by falling age."""
    ages, width, count = changes.age, max(2 * lookback / _MOST_CELLS, 1.0), 0
    for age in ages:
        count = max(count, int(age / width) + 1)
    # A draw counts for the span from cell a by its youngest change there: the one whose younger neighbour is before a.
    pairs = np.zeros((count + 1, count))
    for i in range(len(ages)):
        has_younger = i + 1 < len(ages) and changes.draw[i + 1] == changes.draw[i]
        pairs[int(ages[i + 1] / width) + 1 if has_younger else 0, int(ages[i] / width)] += 1
    best, span = -math.inf, (0, 0)
    for first in range(count):
        inside = 0.0
        for last in range(first, count):
            inside += pairs[first, last]
            pairs[first + 1, last] += pairs[first, last]
            if inside - cost * width * (last - first) > best:
                best, span = inside - cost * width * (last - first), (first, last)
    youngest, oldest = math.inf, -math.inf
    for age in ages:
        if span[0] <= int(age / width) <= span[1]:
            youngest, oldest = min(youngest, age), max(oldest, age)
    return youngest, oldest
