"""Choose among states by their density, allowing for the many placements that lie around one with many changes."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import Target, log_posterior, n_chosen, new_factor
from knotwise.model.numerics.compiler import kernel

SPREAD_PER_CHANGE = 2.5
"""A generous log of the number of places where a change can stand."""
_HOPELESS = 17.0


def thin_out(target: Target, scouts: Ints) -> Ints:
    """Keep the first pair of starts, and the more promising of each other pair."""
    promise = _promise(target, scouts)
    return scouts[[0, 1, 2 + int(promise[3] > promise[2]), 4 + int(promise[5] > promise[4])]]


def most_promising(target: Target, states: Ints, count: int) -> Ints:
    return states[np.argsort(-_promise(target, states), kind="stable")[:count]]


def rescue_stragglers(target: Target, ladders: Ints) -> None:
    """Move any chain whose state is hopelessly less probable than another's to that one's.

    It sits in a mode of no weight, which it might never leave.
    """
    scores, changes = _weigh(target, ladders[:, 0].copy())
    best = scores.argmax()
    allowance = _HOPELESS + SPREAD_PER_CHANGE * np.maximum(changes - changes[best], 0)
    ladders[scores < scores[best] - allowance] = ladders[best]


def _promise(target: Target, states: Ints) -> Floats:
    scores, changes = _weigh(target, states)
    return scores + SPREAD_PER_CHANGE * changes


@kernel
def _weigh(target: Target, states: Ints) -> tuple[Floats, Ints]:
    """Each state's log posterior, and its number of changes."""
    factor, scores, changes = new_factor(target.prior), np.empty(len(states)), np.empty(len(states), np.int64)
    for i in range(len(states)):
        scores[i], changes[i] = log_posterior(target, states[i], factor, 0), n_chosen(states[i])
    return scores, changes
