"""The random steps that moves are made of, and their probabilities."""

from functools import lru_cache

import numpy as np

from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.urns import Urns, draw_from, fill_urns
from knotwise.model.terms.candidates import Candidates

NONE = -1
Move = tuple[int, int, int, int, float]
"""Two rows of the state to take out and two candidates to put in, any of them `NONE`; then q(reverse) / q(forward)."""
IMPOSSIBLE = (NONE, NONE, NONE, NONE, 0.0)
Edit = tuple[int, int, float]
"""How many rows leave, how many candidates join, and that ratio. They are listed under `LEAVING` and `JOINING`."""
LEAVING, JOINING = range(2)
NUDGE = 7
_ANY, _SHORT = range(2)


@lru_cache(maxsize=8)
def distance_urns(places: int) -> Urns:
    """Over 0, 1, 2, … places: one that gives every order of magnitude the same chance, one that favours the least."""
    reach = np.log(np.arange(1.0, places + 3))
    return fill_urns(np.diff([reach, np.sqrt(reach)]))


@inlined
def draw_distance(distances: Urns, rng: Rng) -> int:
    return draw_from(distances, _ANY, rng)


@inlined
def distance_probability(distances: Urns, distance: int) -> float:
    return float(distances.probability[_ANY, distance])


@inlined
def draw_sign(rng: Rng) -> int:
    return 2 * below(rng, 2) - 1


@inlined
def member(candidates: Candidates, kind: int, rank: int) -> int:
    return int(candidates.members[kind, rank]) if 0 <= rank < candidates.rank[kind, len(candidates.kind)] else NONE


@inlined
def shift(candidates: Candidates, distances: Urns, old: int, rng: Rng) -> int:
    """A symmetric step among its own kind, mostly a short one."""
    kind, distance = candidates.kind[old], 1 + draw_from(distances, _SHORT, rng)
    return member(candidates, kind, candidates.rank[kind, old] + distance * draw_sign(rng))


@inlined
def nudge(candidates: Candidates, old: int, rng: Rng) -> int:
    """A symmetric step to a neighbour of any kind. Close changes of different kinds can draw the same shape."""
    near = old + (1 + int(NUDGE * uniform(rng) ** 2)) * draw_sign(rng)
    return near if 0 <= near < len(candidates.kind) else NONE
