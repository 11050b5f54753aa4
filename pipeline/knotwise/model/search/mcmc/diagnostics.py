"""Whether the chains agree on what the tables will say.

The quantities are the number of knots, the log evidence, the scale, and the knots in every window of five
observations and of a tenth of the series. A chain that is stuck with a knot in the wrong place shows in the windows.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, TRANSFORM, n_chosen
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.terms.candidates import KNOT, Candidates

BATCHES_PER_CHAIN = 8
# No quantity is taken to vary less than a fair coin, so that a rare event's noise does not pass for a stuck chain.
_LEAST_VARIANCE = 0.25
_EVIDENCE_UNIT = 8.0


class Diagnostics(NamedTuple):
    ess: float
    """The least effective sample size, by batch means."""
    rhat: float
    """The largest split R̂."""

    @property
    def converged(self) -> bool:
        return self.ess >= 100 and self.rhat <= 1.05


def diagnose(states: Ints, scores: Floats, candidates: Candidates, length: int) -> Diagnostics:
    """`states` and `scores` are those of `run_chains`."""
    batches = len(states) * BATCHES_PER_CHAIN
    between_batches, between_halves = _disagreement(
        states.reshape(batches, -1, states.shape[2]), scores.reshape(batches, -1), candidates, length
    )
    return Diagnostics(ess=batches / max(between_batches, batches / scores.size), rhat=(1 + between_halves) ** 0.5)


@kernel
def _disagreement(states: Ints, scores: Floats, candidates: Candidates, length: int) -> tuple[float, float]:
    """The largest variance of the batches' means, and of the half-chains', each as a share of the quantity's own."""
    batches, records = scores.shape
    kind, nearest = candidates.kind, candidates.nearest
    means, squares, running = np.zeros((3, batches)), np.zeros(3), np.zeros((length + 1, batches))
    for batch in range(batches):
        for record in range(records):
            state = states[batch, record]
            score = (scores[batch, record] - scores[0, 0]) / _EVIDENCE_UNIT
            for i, value in enumerate((float(state[COUNT + KNOT]), float(state[TRANSFORM]), score)):
                means[i, batch] += value / records
                squares[i] += value * value / scores.size
            for slot in range(CHOSEN, CHOSEN + n_chosen(state)):
                running[nearest[state[slot]] + 1, batch] += (kind[state[slot]] == KNOT) / records
        for j in range(length):
            running[j + 1, batch] += running[j, batch]

    worst_batches, worst_halves = 0.0, 0.0
    for i in range(3):
        mean, between_batches, between_halves = _spreads(means[i])
        variance = max(squares[i] - mean**2 - between_halves, _LEAST_VARIANCE)
        worst_batches = max(worst_batches, between_batches / variance)
        worst_halves = max(worst_halves, between_halves / variance)
    window = np.empty(batches)
    for width in (min(5, length), max(length // 10, 1)):
        for start in range(length + 1 - width):
            for batch in range(batches):
                window[batch] = running[start + width, batch] - running[start, batch]
            _, between_batches, between_halves = _spreads(window)
            worst_batches = max(worst_batches, between_batches / _LEAST_VARIANCE)
            worst_halves = max(worst_halves, between_halves / _LEAST_VARIANCE)
    return worst_batches, worst_halves


@inlined
def _spreads(means: Floats) -> tuple[float, float, float]:
    """The mean of some batch means, their variance, and that of the means of each half of a chain."""
    per_half, total, squares, half_squares = BATCHES_PER_CHAIN // 2, 0.0, 0.0, 0.0
    halves = len(means) // per_half
    for half in range(halves):
        half_total = 0.0
        for batch in range(half * per_half, (half + 1) * per_half):
            half_total, squares = half_total + means[batch], squares + means[batch] ** 2
        total, half_squares = total + half_total, half_squares + (half_total / per_half) ** 2
    mean = total / len(means)
    return mean, (squares - total * mean) / (len(means) - 1), max(half_squares - halves * mean**2, 0.0) / (halves - 1)
