"""Local proposals. Each takes out up to two chosen candidates, puts in up to two, and gives its Hastings ratio.

A move and its reverse are equally likely to be tried, so their own probabilities cancel.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Ints
from knotwise.model.marginal.score import CHOSEN, n_chosen
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, below
from knotwise.model.search.mcmc.pairs import (
    following,
    merge,
    pair_birth,
    pair_nudge,
    pair_probability,
    pair_shift,
    split,
)
from knotwise.model.search.mcmc.steps import IMPOSSIBLE, JOINING, LEAVING, NONE, Edit, Move, nudge, shift
from knotwise.model.search.mcmc.urns import Urns, draw_from, fill_urns
from knotwise.model.terms.candidates import Candidates

BIRTH, DEATH, PAIR_BIRTH, PAIR_DEATH, SPLIT, MERGE, SHIFT, NUDGE, REPLACE, PAIR_NUDGE, PAIR_SHIFT = range(11)
_SHARES = (0.26, 0.26, 0.02, 0.02, 0.045, 0.045, 0.11, 0.08, 0.09, 0.05, 0.02)


class Local(NamedTuple):
    moves: Urns
    distances: Urns
    births: Urns


@cache
def move_urn() -> Urns:
    return fill_urns(np.array([_SHARES]))


@inlined
def local_move(candidates: Candidates, local: Local, state: Ints, lists: Ints, rng: Rng) -> Edit:
    row, other_row, first, second, ratio = _choose(candidates, local, state, rng)
    lists[LEAVING, 0], lists[LEAVING, 1] = max(row, other_row), min(row, other_row)
    lists[JOINING, 0], lists[JOINING, 1] = first, second
    return int(row != NONE) + int(other_row != NONE), int(first != NONE) + int(second != NONE), ratio


@inlined
def _choose(candidates: Candidates, local: Local, state: Ints, rng: Rng) -> Move:
    move, distances, births, count = draw_from(local.moves, 0, rng), local.distances, local.births, n_chosen(state)
    if move == BIRTH:
        born = draw_from(births, 0, rng)
        return NONE, NONE, born, NONE, 1 / ((count + 1) * births.probability[0, born])
    if move == PAIR_BIRTH:
        return pair_birth(candidates, distances, births, state, rng)
    if count == 0:
        return IMPOSSIBLE
    row = below(rng, count)
    old = state[CHOSEN + row]
    if move == DEATH:
        return row, NONE, NONE, NONE, count * births.probability[0, old]
    if move in (SHIFT, NUDGE):
        near = shift(candidates, distances, old, rng) if move == SHIFT else nudge(candidates, old, rng)
        return row, NONE, near, NONE, 1.0 * (near != NONE)
    if move == REPLACE:
        born = draw_from(births, 0, rng)
        return row, NONE, born, NONE, births.probability[0, old] / births.probability[0, born]
    if move == SPLIT:
        return split(candidates, distances, state, row, rng)
    if move == PAIR_NUDGE:
        return pair_nudge(candidates, state, row, rng)
    follower = following(candidates, state, old)
    if follower == NONE:
        return IMPOSSIBLE
    if move == MERGE:
        return merge(candidates, distances, state, row, follower, rng)
    if move == PAIR_DEATH:
        chance = pair_probability(candidates, distances, births, old, state[CHOSEN + follower])
        return row, follower, NONE, NONE, count * chance
    return pair_shift(candidates, distances, state, row, follower, rng)
