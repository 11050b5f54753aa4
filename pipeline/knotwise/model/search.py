"""Find the posterior over states, by enumeration or by sampling, and reduce either to the same marginals."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KNOT, SLACK, Candidates
from knotwise.model.compiler import kernel
from knotwise.model.enumeration import enumerate_states
from knotwise.model.sampler.diagnostics import Diagnostics
from knotwise.model.sampler.ladders import Ladders
from knotwise.model.sampler.schedule import sample_states
from knotwise.model.sampler.starts import scout
from knotwise.model.score import CHOSEN, COUNT, SCALE, Pool, Target, n_chosen
from knotwise.model.series import Declined
from knotwise.model.stream import Stream

_MOST_ENUMERATED = 2e10
# What sampling and a search for the MLE cost together, in enumerated states.
_SAMPLING_COST, _SAMPLING_COST_PER_CANDIDATE = 4e6, 1e4


class Findings(NamedTuple):
    pool: Pool
    counts: Floats
    """The probability of each scale and number of estimated knots."""
    inclusion: Floats
    """The probability of each candidate."""
    last_knot: Floats
    """For each candidate, the probability that it is the last knot."""
    places: Floats | None = None
    """From enumeration: `Tally.places`, like `best`."""
    best: Ints | None = None
    diagnostics: Diagnostics | None = None

    @property
    def any_knot(self) -> float:
        """The probability of at least one estimated knot."""
        return min(float(self.counts[:, 1:].sum()), 1.0)

    def knot_since(self, target: Target, position: float) -> float:
        return min(float(self.last_knot[target.candidates.position >= position - SLACK].sum()), 1.0)

    def knots_within(self, target: Target, lower: Floats, upper: Floats) -> Floats:
        """For each interval, the probability of an estimated knot in it."""
        shares = _share_within(target.candidates, self.pool, lower - SLACK, upper + SLACK)
        return np.minimum(shares, self.any_knot)


def enumeration_is_cheaper(target: Target) -> bool:
    cost = _SAMPLING_COST + _SAMPLING_COST_PER_CANDIDATE * len(target.candidates.kind)
    return target.prior.n_states * target.evidence.total.size <= cost


def search(target: Target, method: str, length: int, draws: int, stream: Stream) -> Findings:
    """With no change to place there is nothing to sample, so that case is enumerated whatever the method."""
    if method == "exact" or (method == "auto" and enumeration_is_cheaper(target)) or not target.prior.most.any():
        return _enumerate(target, draws, stream)
    starts, landmarks = scout(target, stream)
    if not len(starts):
        raise _indistinct()
    pool, diagnostics = sample_states(Ladders(target, starts, landmarks, stream), length, draws)
    return Findings(pool, *_count_states(target, pool.states), diagnostics=diagnostics)


def _enumerate(target: Target, draws: int, stream: Stream) -> Findings:
    size = target.prior.n_states * target.evidence.total.size
    if size > _MOST_ENUMERATED:
        raise Declined(
            "too_long",
            f"exact enumeration would weigh {size:.2g} placements, over the limit of {_MOST_ENUMERATED:.0g}; set "
            'sampling.method = "auto", or ask for fewer knots and no jumps or outliers',
        )
    one_count = target.prior.fewest[KNOT] == target.prior.most[KNOT]
    tally, pool = enumerate_states(target, draws if one_count else 4 * draws, stream)
    if not len(pool.weights):
        raise _indistinct()
    counts, inclusion, last_knot = _normalise(tally.counts, tally.places, target.candidates.kind)
    return Findings(pool, counts, inclusion, last_knot, tally.places, tally.best)


def _indistinct() -> Declined:
    return Declined("too_short", "the observations cannot tell that many knots apart; lower model.knots")


@kernel
def _normalise(counts: Floats, places: Floats, kinds: Ints) -> tuple[Floats, Floats, Floats]:
    total, inclusion, last_knot = counts.sum(), np.zeros(len(kinds)), np.zeros(len(kinds))
    for scale, count in np.ndindex(counts.shape):
        counts[scale, count] /= total
        for ordinal in range(max(count, 1)):
            for a in range(len(kinds)):
                share = places[scale, count, ordinal, a] / total
                inclusion[a] += share
                last_knot[a] += share * (ordinal == count - 1 and kinds[a] == KNOT)
    return counts, inclusion, last_knot


@kernel
def _count_states(target: Target, states: Ints) -> tuple[Floats, Floats, Floats]:
    kinds, share = target.candidates.kind, 1 / len(states)
    counts = np.zeros((target.evidence.total.shape[1], target.prior.most[KNOT] + 1))
    inclusion, last_knot = np.zeros(len(kinds)), np.zeros(len(kinds))
    for state in states:
        counts[state[SCALE], state[COUNT + KNOT]] += share
        last = -1
        for chosen in state[CHOSEN : CHOSEN + n_chosen(state)]:
            inclusion[chosen] += share
            last = max(last, chosen) if kinds[chosen] == KNOT else last
        if last >= 0:
            last_knot[last] += share
    return counts, inclusion, last_knot


@kernel
def _share_within(candidates: Candidates, pool: Pool, lower: Floats, upper: Floats) -> Floats:
    shares, total = np.zeros(len(lower)), pool.weights.sum()
    kind, position, (states, weights) = candidates.kind, candidates.position, pool
    for row in range(len(weights)):
        for i in range(len(shares)):
            inside = False
            for slot in range(CHOSEN, CHOSEN + n_chosen(states[row])):
                inside |= kind[states[row, slot]] == KNOT and lower[i] <= position[states[row, slot]] <= upper[i]
            shares[i] += inside * weights[row] / total
    return shares
