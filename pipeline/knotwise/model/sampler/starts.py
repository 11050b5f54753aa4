"""Where the chains begin: far apart, so that their agreement means something."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KNOT
from knotwise.model.compiler import leaf
from knotwise.model.score import CHOSEN, COUNT, MODEL, SCALE, Target, log_posterior, new_factor, push_from
from knotwise.model.series import Declined
from knotwise.model.stream import Stream, uniform

_HOPELESS, _HOPELESS_PER_CHANGE = 25.0, 2.0


def unbent_posterior(target: Target) -> Floats:
    """Over error models and scales, with no change at all. The scales' odds are flattened."""
    evidence = target.evidence
    scores = evidence.log_base - 0.5 * target.prior.freedom * np.log(np.maximum(evidence.total, evidence.floor))
    scores += evidence.log_prior[:, None]
    weights: Floats = np.exp(scores - scores.max(axis=0))
    weights *= np.exp(0.1 * (scores.max(axis=0) - scores.max())) / weights.sum(axis=0)
    return weights


def starting_states(target: Target, unbent: Floats, chains: int, stream: Stream) -> Ints:
    """On each scale, one under the error model that needs no change, and one under the likeliest before any data."""
    prior = target.prior
    states = np.zeros((chains, CHOSEN + prior.capacity + 1), dtype=np.int64)
    for chain, state in enumerate(states):
        state[SCALE] = chain % unbent.shape[1]
        state[MODEL] = np.argmax(unbent[:, state[SCALE]] if chain < chains // 2 else target.evidence.log_prior)
        if prior.fewest[KNOT] and not _scatter_knots(target, state, new_factor(prior), stream):
            raise Declined("too_short", "the observations cannot tell that many knots apart; lower model.knots")
    return states


@leaf
def _scatter_knots(target: Target, state: Ints, factor: Floats, stream: Stream) -> bool:
    """Give the state the fewest knots that the prior allows, at random but ever more tightly. False if none fit."""
    wanted, places = target.prior.fewest[KNOT], target.candidates.rank[KNOT, len(target.candidates.kind)]
    for attempt in range(30):
        placed = 0
        for rank in range(places):
            if placed < wanted and uniform(stream) * (places - rank) < (wanted - placed) * 1.7**attempt:
                state[CHOSEN + placed], state[COUNT + KNOT] = target.candidates.members[KNOT, rank], placed + 1
                placed += push_from(target, state, factor, placed)
        if placed == wanted:
            return True
    return False


def rescue_stragglers(target: Target, ladders: Ints, changes: float) -> None:
    """Move any chain whose state is hopelessly less probable than another's to that one's.

    It sits in a mode of no weight, which it might never leave. The margin allows for a diffuse mode's lower density.
    """
    factor = new_factor(target.prior)
    scores = np.array([log_posterior(target, state, factor) for state in ladders[:, 0]])
    ladders[scores < scores.max() - _HOPELESS - _HOPELESS_PER_CHANGE * changes] = ladders[scores.argmax()]
