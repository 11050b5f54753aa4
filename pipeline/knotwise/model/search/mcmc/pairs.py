"""Moves that involve two neighbouring changes, where one at a time would pass through a poor fit."""

from knotwise.arrays import Ints
from knotwise.model.marginal.score import CHOSEN, n_chosen
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.steps import (
    IMPOSSIBLE,
    NONE,
    NUDGE,
    Move,
    distance_probability,
    draw_distance,
    draw_sign,
    member,
    nudge,
    shift,
)
from knotwise.model.search.mcmc.urns import Urns, draw_from
from knotwise.model.terms.candidates import JUMP, OUTLIER, Candidates


@inlined
def pair_nudge(candidates: Candidates, state: Ints, row: int, rng: Rng) -> Move:
    """A change and the next of any kind, if close, which stay close and with none between them."""
    old, follower = state[CHOSEN + row], NONE
    for other in range(n_chosen(state)):
        if old < state[CHOSEN + other] <= (old + 2 * NUDGE if follower == NONE else state[CHOSEN + follower]):
            follower = other
    if follower == NONE:
        return IMPOSSIBLE
    first, second = nudge(candidates, old, rng), nudge(candidates, state[CHOSEN + follower], rng)
    allowed = NONE < first < second <= first + 2 * NUDGE
    for other in range(n_chosen(state)):
        allowed &= other in (row, follower) or not first <= state[CHOSEN + other] <= second
    return row, follower, first, second, 1.0 * allowed


@inlined
def following(candidates: Candidates, state: Ints, after: int) -> int:
    """The row of the next chosen candidate of the same kind."""
    found = NONE
    for row in range(n_chosen(state)):
        other = state[CHOSEN + row]
        later = other > after and candidates.kind[other] == candidates.kind[after]
        if later and (found == NONE or other < state[CHOSEN + found]):
            found = row
    return found


@inlined
def _are_neighbours(candidates: Candidates, state: Ints, first: int, second: int, leaving: tuple[int, int]) -> bool:
    """Whether a new pair is in order with none of its kind between, as the reverse move needs it to be."""
    if first == NONE or second <= first:
        return False
    for row in range(n_chosen(state)):
        other = state[CHOSEN + row]
        stays = row != leaving[0] and row != leaving[1]
        if stays and first < other < second and candidates.kind[other] == candidates.kind[first]:
            return False
    return True


@inlined
def pair_shift(candidates: Candidates, distances: Urns, state: Ints, row: int, follower: int, rng: Rng) -> Move:
    first = shift(candidates, distances, state[CHOSEN + row], rng)
    second = shift(candidates, distances, state[CHOSEN + follower], rng)
    return row, follower, first, second, 1.0 * _are_neighbours(candidates, state, first, second, (row, follower))


@inlined
def pair_birth(candidates: Candidates, distances: Urns, births: Urns, state: Ints, rng: Rng) -> Move:
    born = draw_from(births, 0, rng)
    kind, step = candidates.kind[born], (1 + draw_distance(distances, rng)) * draw_sign(rng)
    other = member(candidates, kind, candidates.rank[kind, born] + step)
    first, second = min(born, other), max(born, other)
    if not _are_neighbours(candidates, state, first, second, (NONE, NONE)):
        return IMPOSSIBLE
    chance = pair_probability(candidates, distances, births, first, second)
    return NONE, NONE, first, second, 1 / ((n_chosen(state) + 2) * chance)


@inlined
def pair_probability(candidates: Candidates, distances: Urns, births: Urns, first: int, second: int) -> float:
    kind = candidates.kind[first]
    apart = distance_probability(distances, candidates.rank[kind, second] - candidates.rank[kind, first] - 1)
    return float(0.5 * (births.probability[0, first] + births.probability[0, second]) * apart)


@inlined
def split(candidates: Candidates, distances: Urns, state: Ints, row: int, rng: Rng) -> Move:
    """One change becomes two around it, of its own kind or of the next smoother: a jump is two knots close together."""
    old = state[CHOSEN + row]
    kind = candidates.kind[old]
    if kind == OUTLIER or (kind == JUMP and uniform(rng) < 0.5):
        kind -= 1
    first = member(candidates, kind, candidates.rank[kind, old + 1] - 1 - draw_distance(distances, rng))
    second = member(candidates, kind, candidates.rank[kind, old] + draw_distance(distances, rng))
    if not _are_neighbours(candidates, state, first, second, (row, NONE)):
        return IMPOSSIBLE
    return row, NONE, first, second, _split_ratio(candidates, distances, old, first, second, n_chosen(state))


@inlined
def merge(candidates: Candidates, distances: Urns, state: Ints, row: int, follower: int, rng: Rng) -> Move:
    first, second = state[CHOSEN + row], state[CHOSEN + follower]
    if candidates.kind[first] == OUTLIER:
        return IMPOSSIBLE
    kind = candidates.kind[first] + below(rng, 2)
    between = candidates.rank[kind, second + 1] - candidates.rank[kind, first]
    if between == 0:
        return IMPOSSIBLE
    merged = candidates.members[kind, candidates.rank[kind, first] + below(rng, between)]
    return (
        row,
        follower,
        merged,
        NONE,
        1 / _split_ratio(candidates, distances, merged, first, second, n_chosen(state) - 1),
    )


@inlined
def _split_ratio(candidates: Candidates, distances: Urns, one: int, first: int, second: int, count: int) -> float:
    """q(merge) / q(split), where the merged state has `count` changes."""
    whole, part = candidates.kind[one], candidates.kind[first]
    back = distance_probability(distances, candidates.rank[part, one + 1] - 1 - candidates.rank[part, first])
    forth = distance_probability(distances, candidates.rank[part, second] - candidates.rank[part, one])
    splitting = (0.5 if whole == JUMP else 1.0) * back * forth / count
    merging = 0.5 / (candidates.rank[whole, second + 1] - candidates.rank[whole, first]) / (count + 1)
    return float(merging / splitting)
