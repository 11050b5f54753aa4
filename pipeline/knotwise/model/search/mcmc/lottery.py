"""Distributions over numbered things, held as tickets so that a draw and its probability each take one look-up."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below
from knotwise.model.search.mcmc.elimination import loops_are_short

_TICKETS = 2.3
"""How many tickets of a lottery go by weight, for each that is shared out evenly."""


class Lottery(NamedTuple):
    holder: Ints
    """Of each ticket, in order. Everything holds at least one."""
    first: Ints
    """Each thing's first ticket, and then the number of tickets."""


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
