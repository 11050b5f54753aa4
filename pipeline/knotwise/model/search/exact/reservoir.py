"""A fair sample of bounded size from a stream of weighted states, in one pass.

A state heavier than the threshold is kept as it is. Lighter ones are sampled systematically, and stand for the
threshold's weight (Fearnhead and Clifford, 2003). The threshold grows with the total, and a full reservoir is thinned
by the same rule.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.random_numbers import Rng, uniform

_ROOM = 4


class Reservoir(NamedTuple):
    states: Ints
    weights: Floats
    filled: Ints
    """One element, like `credit`."""
    credit: Floats
    """How much of a threshold the light states have added up to since one was last kept."""
    resolution: int
    """The total weight divided by the threshold."""


@kernel
def new_reservoir(resolution: int, width: int, rng: Rng) -> Reservoir:
    credit = np.empty(1)
    credit[0] = uniform(rng)
    room = _ROOM * resolution
    return Reservoir(np.empty((room, width), np.int64), np.empty(room), np.zeros(1, np.int64), credit, resolution)


@inlined
def admit(weight: float, threshold: float, credit: float) -> tuple[float, float]:
    """The weight with which a state is kept, zero if it is not, and the new credit."""
    if weight >= threshold:
        return weight, credit
    credit += weight * (1 / threshold)
    return (threshold, credit - 1) if credit >= 1 else (0.0, credit)


@leaf
def keep(reservoir: Reservoir, state: Ints, weight: float, threshold: float, rng: Rng) -> None:
    filled = reservoir.filled[0]
    if filled == len(reservoir.weights):
        filled, credit = 0, uniform(rng)
        for old in range(len(reservoir.weights)):
            kept, credit = admit(reservoir.weights[old], threshold, credit)
            if kept > 0:
                reservoir.weights[filled] = kept
                for i in range(len(state)):
                    reservoir.states[filled, i] = reservoir.states[old, i]
                filled += 1
    reservoir.weights[filled] = weight
    for i in range(len(state)):
        reservoir.states[filled, i] = state[i]
    reservoir.filled[0] = filled + 1
