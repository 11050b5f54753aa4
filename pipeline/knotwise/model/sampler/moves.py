"""Proposals. Each takes out up to two chosen candidates, puts in up to two, and gives its Hastings ratio.

Any of them may also change the error model, the scale or a size, since a bend and a wandering error stand in for each
other. A move and its reverse are equally likely to be tried, so their own probabilities cancel.
"""

from typing import NamedTuple

from knotwise.arrays import Ints
from knotwise.model.candidates import JUMP, KINDS, KNOT, OUTLIER
from knotwise.model.compiler import inlined
from knotwise.model.sampler.leaps import Maps
from knotwise.model.sampler.pairs import following, merge, pair_birth, pair_nudge, pair_probability, pair_shift, split
from knotwise.model.sampler.steps import (
    IMPOSSIBLE,
    NONE,
    Move,
    Urn,
    draw_sign,
    draw_ticket,
    nudge,
    shift,
)
from knotwise.model.score import CHOSEN, COUNT, MODEL, SCALE, SIZE, Target, n_chosen
from knotwise.model.stream import Stream, below, uniform

_SIZE_DECAY = 0.6


class Proposals(NamedTuple):
    births: Urn
    models: Urn
    maps: Maps
    roaming: bool
    """Whether the error model and the scale may change."""
    restlessness: float
    """At most 1: scales how often they and the sizes are proposed, each of which costs a whole new factor."""


@inlined
def propose(target: Target, proposals: Proposals, state: Ints, trial: Ints, stream: Stream) -> Move:
    """`trial` arrives with the state's model, scale and sizes, and leaves with the proposed ones."""
    candidates, births, count = target.candidates, proposals.births, n_chosen(state)
    choice, row = uniform(stream), below(stream, count)
    move: Move = IMPOSSIBLE
    alone = uniform(stream) < 0.12 * proposals.restlessness
    if alone:
        move = (NONE, NONE, NONE, NONE, 1.0)
    elif choice < 0.21:
        born = draw_ticket(births, stream)
        move = (NONE, NONE, born, NONE, 1 / ((count + 1) * births.probability[born]))
    elif choice < 0.24:
        move = pair_birth(candidates, births, state, stream)
    elif count == 0:
        pass
    elif choice < 0.45:
        move = (row, NONE, NONE, NONE, count * births.probability[state[CHOSEN + row]])
    elif choice < 0.57:
        shifted = shift(candidates, state[CHOSEN + row], stream)
        move = (row, NONE, shifted, NONE, 1.0 * (shifted != NONE))
    elif choice < 0.68:
        near = nudge(candidates, state[CHOSEN + row], stream)
        move = (row, NONE, near, NONE, 1.0 * (near != NONE))
    elif choice < 0.75:
        born = draw_ticket(births, stream)
        move = (row, NONE, born, NONE, births.probability[state[CHOSEN + row]] / births.probability[born])
    elif choice < 0.80:
        move = split(candidates, state, row, stream)
    elif choice < 0.88:
        move = pair_nudge(candidates, state, row, stream)
    else:
        follower = following(candidates, state, state[CHOSEN + row])
        if follower == NONE:
            pass
        elif choice < 0.93:
            move = merge(candidates, state, row, follower, stream)
        elif choice < 0.96:
            chance = pair_probability(candidates, births, state[CHOSEN + row], state[CHOSEN + follower])
            move = (row, follower, NONE, NONE, count * chance)
        else:
            move = pair_shift(candidates, state, row, follower, stream)
    if move[4] > 0 and (alone or uniform(stream) < 0.15 * proposals.restlessness):
        return move[0], move[1], move[2], move[3], move[4] * _change_setting(target, proposals, trial, stream)
    return move


@inlined
def _change_setting(target: Target, proposals: Proposals, trial: Ints, stream: Stream) -> float:
    choice, ratio, models = uniform(stream) if proposals.roaming else 1.0, 1.0, proposals.models
    if choice < 0.6:
        proposed = draw_ticket(models, stream)
        ratio, trial[MODEL] = models.probability[trial[MODEL]] / models.probability[proposed], proposed
    if 0.5 < choice < 0.7:
        trial[SCALE] = target.evidence.total.shape[1] - 1 - trial[SCALE]
    if choice > 0.7 or choice < 0.15:
        kind = max(below(stream, KINDS + 1) - 1, KNOT)
        trial[SIZE + kind] += (1 << int(4 * uniform(stream) ** 2)) * draw_sign(stream)
        ratio *= 0 <= trial[SIZE + kind] < target.prior.n_sizes[kind]
    return ratio


@inlined
def settle_sizes(target: Target, state: Ints, trial: Ints, stream: Stream) -> float:
    """Give a kind a geometric place on the grid of g with its first change, and take it away with its last.

    When the only jump becomes the only outlier, or the reverse, the place is handed over instead.
    """
    jumps = int(trial[COUNT + JUMP] > 0) - int(state[COUNT + JUMP] > 0)
    handed_over = jumps * (int(trial[COUNT + OUTLIER] > 0) - int(state[COUNT + OUTLIER] > 0)) < 0
    ratio = 1.0
    for kind in range(KINDS):
        if (state[COUNT + kind] == 0) != (trial[COUNT + kind] == 0):
            if trial[SIZE + kind] != state[SIZE + kind]:
                return 0.0
            if handed_over and kind != KNOT:
                trial[SIZE + kind] = state[SIZE + JUMP + OUTLIER - kind]
                continue
            size, chance, leaving = 0, 1 - _SIZE_DECAY, state[COUNT + kind] > 0
            while size < state[SIZE + kind] if leaving else uniform(stream) < _SIZE_DECAY:
                size, chance = size + 1, chance * _SIZE_DECAY
            if size >= target.prior.n_sizes[kind]:
                return 0.0
            trial[SIZE + kind], ratio = (0, ratio * chance) if leaving else (size, ratio / chance)
    return ratio
