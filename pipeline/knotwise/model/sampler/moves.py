"""Local proposals. Each takes out up to two chosen candidates, puts in up to two, and gives its Hastings ratio.

A move and its reverse are equally likely to be tried, so their own probabilities cancel.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Ints
from knotwise.model.candidates import Candidates
from knotwise.model.compiler import inlined
from knotwise.model.sampler.pairs import following, merge, pair_birth, pair_nudge, pair_probability, pair_shift, split
from knotwise.model.sampler.steps import IMPOSSIBLE, JOINING, LEAVING, NONE, Edit, Move, nudge, shift
from knotwise.model.sampler.urns import Urns, draw_from, fill_urns
from knotwise.model.score import CHOSEN, n_chosen
from knotwise.model.stream import Stream, below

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
def local_move(candidates: Candidates, local: Local, state: Ints, lists: Ints, stream: Stream) -> Edit:
    row, other_row, first, second, ratio = _choose(candidates, local, state, stream)
    lists[LEAVING, 0], lists[LEAVING, 1] = max(row, other_row), min(row, other_row)
    lists[JOINING, 0], lists[JOINING, 1] = first, second
    return int(row != NONE) + int(other_row != NONE), int(first != NONE) + int(second != NONE), ratio


@inlined
def _choose(candidates: Candidates, local: Local, state: Ints, stream: Stream) -> Move:
    move, distances, births, count = draw_from(local.moves, 0, stream), local.distances, local.births, n_chosen(state)
    if move == BIRTH:
        born = draw_from(births, 0, stream)
        return NONE, NONE, born, NONE, 1 / ((count + 1) * births.probability[0, born])
    if move == PAIR_BIRTH:
        return pair_birth(candidates, distances, births, state, stream)
    if count == 0:
        return IMPOSSIBLE
    row = below(stream, count)
    old = state[CHOSEN + row]
    if move == DEATH:
        return row, NONE, NONE, NONE, count * births.probability[0, old]
    if move in (SHIFT, NUDGE):
        near = shift(candidates, distances, old, stream) if move == SHIFT else nudge(candidates, old, stream)
        return row, NONE, near, NONE, 1.0 * (near != NONE)
    if move == REPLACE:
        born = draw_from(births, 0, stream)
        return row, NONE, born, NONE, births.probability[0, old] / births.probability[0, born]
    if move == SPLIT:
        return split(candidates, distances, state, row, stream)
    if move == PAIR_NUDGE:
        return pair_nudge(candidates, state, row, stream)
    follower = following(candidates, state, old)
    if follower == NONE:
        return IMPOSSIBLE
    if move == MERGE:
        return merge(candidates, distances, state, row, follower, stream)
    if move == PAIR_DEATH:
        chance = pair_probability(candidates, distances, births, old, state[CHOSEN + follower])
        return row, follower, NONE, NONE, count * chance
    return pair_shift(candidates, distances, state, row, follower, stream)
