"""Whether a turn of the level is more than wander: the probability of a knot or a jump near it."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.draws.curves import observations_up_to
from knotwise.model.draws.draws import Draws
from knotwise.model.numerics.compiler import kernel
from knotwise.model.terms.candidates import JUMP, SLACK

_OF_PHASE, _OF_SERIES, _FOR_JUMPS, _LEAST_STEPS = 0.5, 0.125, 0.25, 2.0


@kernel
def lasting_probabilities(draws: Draws, positions: Floats, edges: Floats) -> Floats:
    """For the start of each phase between `edges`; NaN for the first.

    Near is no further than halfway to the next turn, nor than an eighth of the series; for a jump, whose time is
    sharper, a quarter of that. Two steps are always near.
    """
    shares, count = np.empty(len(edges) - 1), len(draws.sigma)
    shares[0], furthest = np.nan, _OF_SERIES * (edges[len(edges) - 1] - edges[0])
    for j in range(1, len(shares)):
        back = min(_OF_PHASE * (edges[j] - edges[j - 1]), furthest)
        on = min(_OF_PHASE * (edges[j + 1] - edges[j]), furthest)
        lower, upper = edges[j] - max(back, _LEAST_STEPS), edges[j] + max(on, _LEAST_STEPS)
        first = observations_up_to(positions, edges[j] - max(_FOR_JUMPS * back, _LEAST_STEPS) - SLACK)
        stop = observations_up_to(positions, edges[j] + max(_FOR_JUMPS * on, _LEAST_STEPS))
        near = np.zeros(count, np.int64)
        for i in range(len(draws.knots)):
            knots = draws.knots[i]
            for d in range(count):
                near[d] |= (lower <= knots[d]) & (knots[d] <= upper)
        for i in range(len(draws.shock_kind)):
            kinds, at = draws.shock_kind[i], draws.shock_at[i]
            for d in range(count):
                near[d] |= (kinds[d] == JUMP) & (first <= at[d]) & (at[d] < stop)
        found = 0
        for d in range(count):
            found += near[d]
        shares[j] = found / count
    return shares
