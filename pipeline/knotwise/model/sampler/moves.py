"""Proposals. Each takes out up to two chosen candidates, puts in up to two, and gives its Hastings ratio.

Any of them may also change the error model, the scale or a size, since a bend and a wandering error stand in for each
other. A move and its reverse are equally likely to be tried, so their own probabilities cancel.
"""

import math
from typing import NamedTuple

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, KINDS, KNOT, OUTLIER, Candidates
from knotwise.model.compiler import inlined
from knotwise.model.sampler.leaps import Maps
from knotwise.model.score import CHOSEN, COUNT, MODEL, SCALE, SIZE, Target, n_chosen
from knotwise.model.stream import Stream, below, uniform

NONE = -1
# Rows of the state to take out, candidates to put in, and q(reverse) / q(forward).
Move = tuple[int, int, int, int, float]
_IMPOSSIBLE = (NONE, NONE, NONE, NONE, 0.0)
_SIZE_DECAY = 0.6
_NUDGE = 7


class Urn(NamedTuple):
    """A distribution that is drawn from in constant time."""

    tickets: Ints
    probability: Floats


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
    move: Move = _IMPOSSIBLE
    alone = uniform(stream) < 0.12 * proposals.restlessness
    if alone:
        move = (NONE, NONE, NONE, NONE, 1.0)
    elif choice < 0.21:
        born = _draw(births, stream)
        move = (NONE, NONE, born, NONE, 1 / ((count + 1) * births.probability[born]))
    elif choice < 0.24:
        move = _pair_birth(candidates, births, state, stream)
    elif count == 0:
        pass
    elif choice < 0.45:
        move = (row, NONE, NONE, NONE, count * births.probability[state[CHOSEN + row]])
    elif choice < 0.57:
        shifted = _shift(candidates, state[CHOSEN + row], stream)
        move = (row, NONE, shifted, NONE, 1.0 * (shifted != NONE))
    elif choice < 0.68:
        near = _nudge(candidates, state[CHOSEN + row], stream)
        move = (row, NONE, near, NONE, 1.0 * (near != NONE))
    elif choice < 0.75:
        born = _draw(births, stream)
        move = (row, NONE, born, NONE, births.probability[state[CHOSEN + row]] / births.probability[born])
    elif choice < 0.80:
        move = _split(candidates, state, row, stream)
    elif choice < 0.88:
        move = _pair_nudge(candidates, state, row, stream)
    else:
        follower = _following(candidates, state, state[CHOSEN + row])
        if follower == NONE:
            pass
        elif choice < 0.93:
            move = _merge(candidates, state, row, follower, stream)
        elif choice < 0.96:
            chance = _pair_probability(candidates, births, state[CHOSEN + row], state[CHOSEN + follower])
            move = (row, follower, NONE, NONE, count * chance)
        else:
            move = _pair_shift(candidates, state, row, follower, stream)
    if move[4] > 0 and (alone or uniform(stream) < 0.15 * proposals.restlessness):
        return move[0], move[1], move[2], move[3], move[4] * _change_setting(target, proposals, trial, stream)
    return move


@inlined
def _change_setting(target: Target, proposals: Proposals, trial: Ints, stream: Stream) -> float:
    choice, ratio, models = uniform(stream) if proposals.roaming else 1.0, 1.0, proposals.models
    if choice < 0.6:
        proposed = _draw(models, stream)
        ratio, trial[MODEL] = models.probability[trial[MODEL]] / models.probability[proposed], proposed
    if 0.5 < choice < 0.7:
        trial[SCALE] = target.evidence.total.shape[1] - 1 - trial[SCALE]
    if choice > 0.7 or choice < 0.15:
        kind = max(below(stream, KINDS + 1) - 1, KNOT)
        trial[SIZE + kind] += (1 + below(stream, 3) // 2) * _sign(stream)
        ratio *= 0 <= trial[SIZE + kind] < target.prior.n_sizes[kind]
    return ratio


@inlined
def settle_sizes(target: Target, state: Ints, trial: Ints, stream: Stream) -> float:
    """Give a kind a geometric place on the grid of g with its first change, and take it away with its last."""
    ratio = 1.0
    for kind in range(KINDS):
        if (state[COUNT + kind] == 0) != (trial[COUNT + kind] == 0):
            if trial[SIZE + kind] != state[SIZE + kind]:
                return 0.0
            if state[COUNT + kind]:
                trial[SIZE + kind] = 0
                ratio *= (1 - _SIZE_DECAY) * _SIZE_DECAY ** state[SIZE + kind]
            else:
                trial[SIZE + kind] = size = int(math.log(uniform(stream)) / math.log(_SIZE_DECAY))
                if size >= target.prior.n_sizes[kind]:
                    return 0.0
                ratio /= (1 - _SIZE_DECAY) * _SIZE_DECAY**size
    return ratio


@inlined
def _draw(urn: Urn, stream: Stream) -> int:
    return int(urn.tickets[below(stream, len(urn.tickets))])


@inlined
def _sign(stream: Stream) -> int:
    return 2 * below(stream, 2) - 1


@inlined
def _log_range(candidates: Candidates, kind: int) -> float:
    return math.log(candidates.rank[kind, len(candidates.kind)] + 2)


@inlined
def _distance(candidates: Candidates, kind: int, stream: Stream) -> int:
    """0, 1, 2, … places of one kind, with every order of magnitude equally likely."""
    return int(math.exp(uniform(stream) * _log_range(candidates, kind))) - 1


@inlined
def _distance_probability(candidates: Candidates, kind: int, distance: int) -> float:
    return math.log((distance + 2) / (distance + 1)) / _log_range(candidates, kind)


@inlined
def _member(candidates: Candidates, kind: int, rank: int) -> int:
    return int(candidates.members[kind, rank]) if 0 <= rank < candidates.rank[kind, len(candidates.kind)] else NONE


@inlined
def _shift(candidates: Candidates, old: int, stream: Stream) -> int:
    """A symmetric step among its own kind, mostly a short one."""
    kind = candidates.kind[old]
    distance = int(math.exp(uniform(stream) ** 2 * _log_range(candidates, kind)))
    return _member(candidates, kind, candidates.rank[kind, old] + distance * _sign(stream))


@inlined
def _nudge(candidates: Candidates, old: int, stream: Stream) -> int:
    """A symmetric step to a neighbour of any kind. Close changes of different kinds can draw the same shape."""
    near = old + (1 + int(_NUDGE * uniform(stream) ** 2)) * _sign(stream)
    return near if 0 <= near < len(candidates.kind) else NONE


@inlined
def _pair_nudge(candidates: Candidates, state: Ints, row: int, stream: Stream) -> Move:
    """A change and the next of any kind, if close, which stay close and with none between them."""
    old, follower = state[CHOSEN + row], NONE
    for other in range(n_chosen(state)):
        if old < state[CHOSEN + other] <= (old + 2 * _NUDGE if follower == NONE else state[CHOSEN + follower]):
            follower = other
    if follower == NONE:
        return _IMPOSSIBLE
    first, second = _nudge(candidates, old, stream), _nudge(candidates, state[CHOSEN + follower], stream)
    allowed = NONE < first < second <= first + 2 * _NUDGE
    for other in range(n_chosen(state)):
        allowed &= other in (row, follower) or not first <= state[CHOSEN + other] <= second
    return row, follower, first, second, 1.0 * allowed


@inlined
def _following(candidates: Candidates, state: Ints, after: int) -> int:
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
def _pair_shift(candidates: Candidates, state: Ints, row: int, follower: int, stream: Stream) -> Move:
    first, second = (
        _shift(candidates, state[CHOSEN + row], stream),
        _shift(candidates, state[CHOSEN + follower], stream),
    )
    return row, follower, first, second, 1.0 * _are_neighbours(candidates, state, first, second, (row, follower))


@inlined
def _pair_birth(candidates: Candidates, births: Urn, state: Ints, stream: Stream) -> Move:
    born = _draw(births, stream)
    kind = candidates.kind[born]
    other = _member(
        candidates, kind, candidates.rank[kind, born] + (1 + _distance(candidates, kind, stream)) * _sign(stream)
    )
    first, second = min(born, other), max(born, other)
    if not _are_neighbours(candidates, state, first, second, (NONE, NONE)):
        return _IMPOSSIBLE
    return NONE, NONE, first, second, 1 / ((n_chosen(state) + 2) * _pair_probability(candidates, births, first, second))


@inlined
def _pair_probability(candidates: Candidates, births: Urn, first: int, second: int) -> float:
    kind = candidates.kind[first]
    apart = _distance_probability(candidates, kind, candidates.rank[kind, second] - candidates.rank[kind, first] - 1)
    return float(0.5 * (births.probability[first] + births.probability[second]) * apart)


@inlined
def _split(candidates: Candidates, state: Ints, row: int, stream: Stream) -> Move:
    """One change becomes two around it, of its own kind or of the next smoother: a jump is two knots close together."""
    old = state[CHOSEN + row]
    kind = candidates.kind[old]
    if kind == OUTLIER or (kind == JUMP and uniform(stream) < 0.5):
        kind -= 1
    first = _member(candidates, kind, candidates.rank[kind, old + 1] - 1 - _distance(candidates, kind, stream))
    second = _member(candidates, kind, candidates.rank[kind, old] + _distance(candidates, kind, stream))
    if not _are_neighbours(candidates, state, first, second, (row, NONE)):
        return _IMPOSSIBLE
    return row, NONE, first, second, _split_ratio(candidates, old, first, second, n_chosen(state))


@inlined
def _merge(candidates: Candidates, state: Ints, row: int, follower: int, stream: Stream) -> Move:
    first, second = state[CHOSEN + row], state[CHOSEN + follower]
    if candidates.kind[first] == OUTLIER:
        return _IMPOSSIBLE
    kind = candidates.kind[first] + below(stream, 2)
    between = candidates.rank[kind, second + 1] - candidates.rank[kind, first]
    if between == 0:
        return _IMPOSSIBLE
    merged = candidates.members[kind, candidates.rank[kind, first] + below(stream, between)]
    return row, follower, merged, NONE, 1 / _split_ratio(candidates, merged, first, second, n_chosen(state) - 1)


@inlined
def _split_ratio(candidates: Candidates, one: int, first: int, second: int, count: int) -> float:
    """q(merge) / q(split), where the merged state has `count` changes."""
    whole, part = candidates.kind[one], candidates.kind[first]
    back = _distance_probability(candidates, part, candidates.rank[part, one + 1] - 1 - candidates.rank[part, first])
    forth = _distance_probability(candidates, part, candidates.rank[part, second] - candidates.rank[part, one])
    split = (0.5 if whole == JUMP else 1.0) * back * forth / count
    merge = 0.5 / (candidates.rank[whole, second + 1] - candidates.rank[whole, first]) / (count + 1)
    return float(merge / split)
