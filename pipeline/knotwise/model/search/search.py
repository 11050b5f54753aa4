"""Find the posterior over states, by enumeration or by sampling, and reduce either to the same marginals."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, TRANSFORM, Target, WeightedSample, n_chosen
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.exact.enumeration import enumerate_states
from knotwise.model.search.mcmc.diagnostics import Diagnostics
from knotwise.model.search.mcmc.schedule import sample
from knotwise.model.stages import Stage, Staged
from knotwise.model.terms.candidates import JUMP, KNOT, SLACK, Candidates
from knotwise.model.terms.series import Declined

_MOST_ENUMERATED = 2e10
# What sampling and a search for the MLE cost together, in enumerated states.
_SAMPLING_COST, _SAMPLING_COST_PER_CANDIDATE = 4e6, 1e4
_LEAST_TELLING_CAP = 5


class SearchResult(NamedTuple):
    sample: WeightedSample
    counts: Floats
    """The probability of each scale and number of estimated knots."""
    inclusion: Floats
    """The probability of each candidate."""
    last_knot: Floats
    """For each candidate, the probability that it is the last knot."""
    places: Floats | None = None
    """From enumeration: `Marginals.places`, like `best`."""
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
        shares = _share_within(target.candidates, self.sample, lower - SLACK, upper + SLACK)
        return np.minimum(shares / float(self.sample.weights.sum()), self.any_knot)


def enumeration_is_cheaper(target: Target) -> bool:
    cost = _SAMPLING_COST + _SAMPLING_COST_PER_CANDIDATE * len(target.candidates.kind)
    return target.prior.n_states * target.evidence.null_rss.size <= cost


def search(target: Target, method: str, length: int, draws: int, rng: Rng) -> Staged[SearchResult]:
    """With no change to place there is nothing to sample, so that case is enumerated whatever the method."""
    yield Stage.WARM_UP
    if method == "exact" or (method == "auto" and enumeration_is_cheaper(target)) or not target.prior.most.any():
        return _enumerate(target, draws, rng)
    run = yield from sample(target, length, draws, rng)
    if run is None:
        raise _indistinct()
    rows = run.states.as_rows()
    return SearchResult(
        WeightedSample(rows, np.ones(len(rows))), *_count_states(target, rows), diagnostics=run.diagnostics
    )


def shocks_are_capped(target: Target, states: Ints) -> bool:
    """Whether jumps or outliers press against their cap."""
    return any(
        most >= _LEAST_TELLING_CAP and states[:, COUNT + kind].mean() > most - 0.7
        for kind, most in enumerate(target.prior.most.tolist()[JUMP:], start=JUMP)
    )


def _enumerate(target: Target, draws: int, rng: Rng) -> SearchResult:
    size = target.prior.n_states * target.evidence.null_rss.size
    if size > _MOST_ENUMERATED:
        raise Declined(
            "too_long",
            f"exact enumeration would weigh {size:.2g} placements, over the limit of {_MOST_ENUMERATED:.0g}; set "
            'sampling.method = "auto", or ask for fewer knots and no jumps or outliers',
        )
    one_count = target.prior.fewest[KNOT] == target.prior.most[KNOT]
    marginals, sample = enumerate_states(target, draws if one_count else 4 * draws, rng)
    if not len(sample.weights):
        raise _indistinct()
    counts, inclusion, last_knot = _normalise(
        marginals.counts, marginals.places, target.candidates.kind, float(marginals.counts.sum())
    )
    return SearchResult(sample, counts, inclusion, last_knot, marginals.places, marginals.best)


def _indistinct() -> Declined:
    return Declined("too_short", "the observations cannot tell that many knots apart; lower model.knots")


@kernel
def _normalise(counts: Floats, places: Floats, kinds: Ints, total: float) -> tuple[Floats, Floats, Floats]:
    inclusion, last_knot = np.zeros(len(kinds)), np.zeros(len(kinds))
    for transform, count in np.ndindex(counts.shape):
        counts[transform, count] /= total
        for ordinal in range(max(count, 1)):
            for a in range(len(kinds)):
                share = places[transform, count, ordinal, a] / total
                inclusion[a] += share
                last_knot[a] += share * (ordinal == count - 1 and kinds[a] == KNOT)
    return counts, inclusion, last_knot


@kernel
def _count_states(target: Target, states: Ints) -> tuple[Floats, Floats, Floats]:
    kinds, share = target.candidates.kind, 1 / len(states)
    counts = np.zeros((target.evidence.null_rss.shape[1], target.prior.most[KNOT] + 1))
    inclusion, last_knot = np.zeros(len(kinds)), np.zeros(len(kinds))
    for state in states:
        counts[state[TRANSFORM], state[COUNT + KNOT]] += share
        last = -1
        for chosen in state[CHOSEN : CHOSEN + n_chosen(state)]:
            inclusion[chosen] += share
            last = max(last, chosen) if kinds[chosen] == KNOT else last
        if last >= 0:
            last_knot[last] += share
    return counts, inclusion, last_knot


@kernel
def _share_within(candidates: Candidates, sample: WeightedSample, lower: Floats, upper: Floats) -> Floats:
    shares = np.zeros(len(lower))
    kind, position, (states, weights) = candidates.kind, candidates.position, sample
    for row in range(len(weights)):
        for i in range(len(shares)):
            inside = False
            for slot in range(CHOSEN, CHOSEN + n_chosen(states[row])):
                inside |= kind[states[row, slot]] == KNOT and lower[i] <= position[states[row, slot]] <= upper[i]
            shares[i] += inside * weights[row]
    return shares
