"""Choose what a block update may do: a window, up to two of its changes to set free, and candidates to replace them.

These are auxiliary variables. Each has a known probability given any state that the update could end in, and weighting
the states by it makes the update an exact Gibbs step: the random neighbourhoods of Liang, Livingstone and Griffin
(2022), with the ball of Titsias and Yau (2017) inside them.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.elimination import loops_are_short

POOL = 8
"""The most candidates in a pool, and the width of the narrowest window."""
_NARROW_SHARE = 0.35
_TICKETS = 2.3
"""How many tickets of a lottery go by weight, for each that is shared out evenly."""
_FRESH = 1.0
"""A window is put around a random candidate as often as around this many of the state's changes."""


class Lottery(NamedTuple):
    """A distribution over the candidates, or over any numbered things, that can be drawn from within a range."""

    holder: Ints
    """Of each ticket, in order. Everything holds at least one."""
    first: Ints
    """Each thing's first ticket, and then the number of tickets."""


class Pool(NamedTuple):
    kept: int
    """How many of the state's changes stay. They come first in the items, and the pool's candidates after them."""
    size: int
    chances: tuple[float, float, float]
    """Of this window and these kept changes, from a state with 0, 1 or 2 of the pool's candidates."""


def new_lottery(weights: Floats) -> Lottery:
    """By the square roots of the weights, as in locally balanced proposals (Zanella, 2020)."""
    holder, first = np.empty(int((_TICKETS + 2) * len(weights)), np.int64), np.empty(len(weights) + 1, np.int64)
    return Lottery(holder[: _deal_tickets(weights, holder, first)], first)


@leaf
def _deal_tickets(weights: Floats, holder: Ints, first: Ints) -> int:
    loops_are_short()
    total, first[0] = 0.0, 0
    for thing in range(len(weights)):
        total += math.sqrt(weights[thing] + 1e-18)
    for thing in range(len(weights)):
        share = math.sqrt(weights[thing] + 1e-18) / total
        first[thing + 1] = first[thing] + 1 + int(_TICKETS * len(weights) * share + 0.5 if share >= 0 else 0)
        for ticket in range(first[thing], first[thing + 1]):
            holder[ticket] = thing
    return int(first[len(weights)])


@inlined
def draw_ticket(lottery: Lottery, rng: Rng) -> int:
    return int(lottery.holder[natural(below(rng, len(lottery.holder)))])


@inlined
def chance_of(lottery: Lottery, thing: int) -> float:
    return float((lottery.first[natural(thing) + 1] - lottery.first[natural(thing)]) / len(lottery.holder))


@inlined
def _ways_to_free(count: int) -> int:
    return 1 + count + count * (count - 1) // 2


@inlined
def _chance(fresh: float, inside: int, count: int) -> float:
    """Of a window, from a state with `inside` of its `count` changes there, and of one way to free some of those."""
    return (fresh + inside) / ((_FRESH + count) * _ways_to_free(inside))


@inlined
def draw_pool(places: Lottery, changes: Ints, count: int, items: Ints, shares: Floats, rng: Rng) -> Pool:
    """The pool is one candidate from each of `POOL` strata of the window, with the freed changes in their own strata.

    The narrowest windows are taken whole, and wider ones are sampled by `places`. `shares` gets how many of the
    window's candidates each one in the pool stands for. The pool is empty if two freed changes share a stratum.
    """
    loops_are_short()
    total, pick = len(places.first) - 1, uniform(rng) * (count + _FRESH)
    anchor = changes[int(pick)] if pick < count else draw_ticket(places, rng)
    narrow = uniform(rng) < _NARROW_SHARE
    width = POOL if narrow else int(2 * POOL * (1 + total / POOL) ** uniform(rng))
    start = anchor - below(rng, width)
    start, stop = max(start, 0), min(start + width, total)
    before, inside = 0, 0
    for i in range(count):
        before += changes[i] < start
        inside += start <= changes[i] < stop

    one, other, way = -1, -1, below(rng, _ways_to_free(inside))
    if way > 0:
        one = before + below(rng, inside)
    if way > inside:
        other = before + (one - before + 1 + below(rng, inside - 1)) % inside
    kept = 0
    for i in range(count):
        items[kept] = changes[i]
        kept += i != one and i != other
    stay, fresh = inside - count + kept, _FRESH * (places.first[stop] - places.first[start]) / len(places.holder)
    chances = _chance(fresh, stay, kept), _chance(fresh, stay + 1, kept + 1), _chance(fresh, stay + 2, kept + 2)
    if narrow:
        for slot in range(stop - start):
            items[kept + slot], shares[slot] = start + slot, 1.0
        return Pool(kept, stop - start, chances)

    origin, stride = places.first[start], (places.first[stop] - places.first[start]) / POOL
    for slot in range(POOL):
        items[kept + slot] = places.holder[min(int(origin + (slot + uniform(rng)) * stride), places.first[stop] - 1)]
    taken = -1
    for freed in (one, other):
        if freed >= 0:
            a = changes[freed]
            ticket = places.first[a] + uniform(rng) * (places.first[a + 1] - places.first[a])
            slot = min(int((ticket - origin) / stride), POOL - 1)
            if slot == taken:
                return Pool(kept, 0, chances)
            items[kept + slot], taken = a, slot
    size, repeats = 0, 0
    for slot in range(POOL):
        a, repeats = items[kept + slot], repeats + 1
        if slot == POOL - 1 or items[kept + slot + 1] != a:
            items[kept + size] = a
            shares[size] = repeats * stride / (places.first[a + 1] - places.first[a])
            size, repeats = size + 1, 0
    return Pool(kept, size, chances)
