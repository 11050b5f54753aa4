"""The random steps that moves are made of, and their probabilities."""

import math
from typing import NamedTuple

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import Candidates
from knotwise.model.compiler import inlined
from knotwise.model.stream import Stream, below, uniform

NONE = -1
# Rows of the state to take out, candidates to put in, and q(reverse) / q(forward).
Move = tuple[int, int, int, int, float]
IMPOSSIBLE = (NONE, NONE, NONE, NONE, 0.0)
NUDGE = 7


class Urn(NamedTuple):
    """A distribution that is drawn from in constant time."""

    tickets: Ints
    probability: Floats


@inlined
def draw_ticket(urn: Urn, stream: Stream) -> int:
    return int(urn.tickets[below(stream, len(urn.tickets))])


@inlined
def draw_sign(stream: Stream) -> int:
    return 2 * below(stream, 2) - 1


@inlined
def _log_range(candidates: Candidates, kind: int) -> float:
    return math.log(candidates.rank[kind, len(candidates.kind)] + 2)


@inlined
def draw_distance(candidates: Candidates, kind: int, stream: Stream) -> int:
    """0, 1, 2, … places of one kind, with every order of magnitude equally likely."""
    return int(math.exp(uniform(stream) * _log_range(candidates, kind))) - 1


@inlined
def distance_probability(candidates: Candidates, kind: int, distance: int) -> float:
    return math.log((distance + 2) / (distance + 1)) / _log_range(candidates, kind)


@inlined
def member(candidates: Candidates, kind: int, rank: int) -> int:
    return int(candidates.members[kind, rank]) if 0 <= rank < candidates.rank[kind, len(candidates.kind)] else NONE


@inlined
def shift(candidates: Candidates, old: int, stream: Stream) -> int:
    """A symmetric step among its own kind, mostly a short one."""
    kind = candidates.kind[old]
    distance = int(math.exp(uniform(stream) ** 2 * _log_range(candidates, kind)))
    return member(candidates, kind, candidates.rank[kind, old] + distance * draw_sign(stream))


@inlined
def nudge(candidates: Candidates, old: int, stream: Stream) -> int:
    """A symmetric step to a neighbour of any kind. Close changes of different kinds can draw the same shape."""
    near = old + (1 + int(NUDGE * uniform(stream) ** 2)) * draw_sign(stream)
    return near if 0 <= near < len(candidates.kind) else NONE
