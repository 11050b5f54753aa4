"""An independence proposal that returns to near some earlier state, with all its changes and hyperparameters.

Once two modes have been seen, a recall goes from one to the other in a step, whatever lies between. A state is a point
whose coordinates are its hyperparameters and its changes' places, and a recall jitters each of a memory's coordinates
by a two-sided geometric step. So its density is a kernel estimate, over the memories that have the same counts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL, SIZE, TRANSFORM, Target, n_chosen
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.steps import JOINING, LEAVING, NONE, Edit, draw_sign, member
from knotwise.model.terms.candidates import KINDS, Candidates

_MODEL_STAYS, _SCALE_STAYS, _SIZE_STAYS, _CERTAIN = 0.8, 0.9, 0.55, 1 - 1e-9
_BANDWIDTH, _BLUNTING, _MOST_STAYS = 4, 0.6, 0.97


class Memories(NamedTuple):
    """Grouped by their counts. The last axis of the last four arrays is the memory."""

    counts: Ints
    """Shape (groups, kinds)."""
    starts: Ints
    """Of each group, and then the end."""
    points: NDArray[np.float32]
    decays: NDArray[np.float32]
    """For each coordinate, the log of the odds of a step one longer."""
    peaks: Floats
    """The log probability of no step at all."""
    scratch: Floats


@kernel
def memorise(candidates: Candidates, states: Ints) -> Memories:
    counts, starts, order, most = _group(states)
    points, decays = np.empty((2, COUNT + most, len(states)), np.float32)
    peaks, point = np.zeros(len(states)), np.empty(states.shape[1], np.int64)
    stays = _chances_to_stay(candidates, states)
    for m in range(len(states)):
        state = states[order[m]]
        _locate(candidates, state, point)
        for i in range(COUNT + n_chosen(state)):
            if i >= COUNT:
                stay = stays[_kind_at(state[COUNT:CHOSEN], i), point[i]]
            elif i >= SIZE:
                stay = _SIZE_STAYS if state[COUNT + i - SIZE] else _CERTAIN
            else:
                stay = _MODEL_STAYS if i == MODEL else _SCALE_STAYS
            points[i, m], decays[i, m] = point[i], math.log((1 - stay) / (1 + stay))
            peaks[m] += math.log(stay)
    return Memories(counts, starts, points, decays, peaks, np.empty(len(states)))


@kernel
def _group(states: Ints) -> tuple[Ints, Ints, Ints, int]:
    """The first two of `Memories`; the states' order by group; and the most changes that one has."""
    counts, starts = np.empty((len(states), KINDS), np.int64), np.zeros(len(states) + 2, np.int64)
    groups, order, found, most = np.empty(len(states), np.int64), np.empty(len(states), np.int64), 0, 0
    for s in range(len(states)):
        groups[s] = _find(counts[:found], states[s])
        for kind in range(KINDS):
            counts[groups[s], kind] = states[s, COUNT + kind]
        found, most = max(found, groups[s] + 1), max(most, n_chosen(states[s]))
        starts[groups[s] + 2] += 1
    for group in range(found):
        starts[group + 2] += starts[group + 1]
    for s in range(len(states)):
        order[starts[groups[s] + 1]] = s
        starts[groups[s] + 1] += 1
    return counts[:found], starts[: found + 1], order, most


@kernel
def _chances_to_stay(candidates: Candidates, states: Ints) -> Floats:
    """By kind and rank. A change is jittered less where the states agree on its place."""
    visits, stays = np.zeros((2, KINDS, len(candidates.kind) + _BANDWIDTH))
    for state in states:
        for a in state[CHOSEN : CHOSEN + n_chosen(state)]:
            visits[candidates.kind[a], candidates.rank[candidates.kind[a], a]] += 1
    for kind, rank in np.ndindex(visits.shape):
        if visits[kind, rank]:
            near = 1.0
            for other in range(max(rank - _BANDWIDTH, 0), rank + _BANDWIDTH + 1):
                near += visits[kind, other]
            stays[kind, rank] = min(math.pow(visits[kind, rank] / near, _BLUNTING), _MOST_STAYS)
    return stays


@inlined
def recall(target: Target, memories: Memories, state: Ints, trial: Ints, lists: Ints, rng: Rng) -> Edit:
    """`trial` gets the new hyperparameters."""
    own, point, m = _find(memories.counts, state), lists[JOINING], below(rng, len(memories.peaks))
    if own == len(memories.counts):
        return 0, 0, 0.0
    _locate(target.candidates, state, point)
    back, group = _density(memories, own, point), 0
    while memories.starts[group + 1] <= m:
        group += 1
    if not _jitter(target, memories, group, m, point, rng):
        return 0, 0, 0.0
    ratio, counts = back / _density(memories, group, point), memories.counts[group]
    for i in range(COUNT):
        trial[i] = point[i]
    joining = counts[0] + counts[1] + counts[2]
    for row in range(joining):
        point[row] = target.candidates.members[_kind_at(counts, COUNT + row), point[COUNT + row]]
    for row in range(n_chosen(state)):
        lists[LEAVING, row] = n_chosen(state) - 1 - row
    return n_chosen(state), joining, ratio


@inlined
def _jitter(target: Target, memories: Memories, group: int, m: int, point: Ints, rng: Rng) -> bool:
    """False if the point is no state's, or has its changes out of order."""
    counts, (n_models, n_transforms) = memories.counts[group], target.evidence.null_rss.shape
    for i in range(COUNT + counts[0] + counts[1] + counts[2]):
        odds, point[i] = math.exp(memories.decays[i, m]), memories.points[i, m]
        if uniform(rng) * (1 + odds) < 2 * odds:
            point[i] += (1 + int(math.log(uniform(rng)) / memories.decays[i, m])) * draw_sign(rng)
        if i < COUNT:
            allowed = (
                0
                <= point[i]
                < (n_models if i == MODEL else n_transforms if i == TRANSFORM else target.prior.n_sizes[i - SIZE])
            )
        else:
            kind = _kind_at(counts, i)
            in_order = i == COUNT or kind != _kind_at(counts, i - 1) or point[i - 1] < point[i]
            allowed = in_order and member(target.candidates, kind, point[i]) != NONE
        if not allowed:
            return False
    return True


@leaf
def _density(memories: Memories, group: int, point: Ints) -> float:
    first, stop, counts = memories.starts[group], memories.starts[group + 1], memories.counts[group]
    logs, peaks, total = memories.scratch[first:stop], memories.peaks[first:stop], 0.0
    for m in range(len(logs)):
        logs[m] = peaks[m]
    for i in range(COUNT + counts[0] + counts[1] + counts[2]):
        points, decays, own = memories.points[i, first:stop], memories.decays[i, first:stop], np.float32(point[i])
        for m in range(len(logs)):
            logs[m] += decays[m] * abs(points[m] - own)
    for m in range(len(logs)):
        total += exp(logs[m])
    return total


@leaf
def _locate(candidates: Candidates, state: Ints, point: Ints) -> None:
    """The hyperparameters, then the ranks of the knots, of the jumps and of the outliers, each in order."""
    for i in range(COUNT):
        point[i] = state[i]
    for a in state[CHOSEN : CHOSEN + n_chosen(state)]:
        kind, i = candidates.kind[a], COUNT
        for b in state[CHOSEN : CHOSEN + n_chosen(state)]:
            i += (candidates.kind[b] < kind) | ((candidates.kind[b] == kind) & (b < a))
        point[i] = candidates.rank[kind, a]


@inlined
def _kind_at(counts: Ints, coordinate: int) -> int:
    return int(coordinate >= COUNT + counts[0]) + int(coordinate >= COUNT + counts[0] + counts[1])


@inlined
def _find(counts: Ints, state: Ints) -> int:
    """The row with the state's counts, or the number of rows."""
    for row in range(len(counts)):
        if (
            (counts[row, 0] == state[COUNT])
            & (counts[row, 1] == state[COUNT + 1])
            & (counts[row, 2] == state[COUNT + 2])
        ):
            return row
    return len(counts)
