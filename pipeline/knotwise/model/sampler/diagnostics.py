"""Whether the chains agree on what the tables will say.

The quantities are the number of knots, the log evidence, the scale, and the knots in every window of five
observations and of a tenth of the series. A chain that is stuck with a knot in the wrong place shows in the windows.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KNOT, Candidates
from knotwise.model.compiler import kernel
from knotwise.model.score import CHOSEN, COUNT, SCALE, n_chosen

BATCHES_PER_CHAIN = 8
AMPLE_ESS = 150
# No quantity is taken to vary less than a fair coin, so that a rare event's noise does not pass for a stuck chain.
_LEAST_VARIANCE = 0.25


class Diagnostics(NamedTuple):
    ess: float
    """The least effective sample size, by batch means."""
    rhat: float
    """The largest split R̂."""

    @property
    def converged(self) -> bool:
        return self.ess >= 100 and self.rhat <= 1.05

    @property
    def ample(self) -> bool:
        return self.ess >= AMPLE_ESS and self.rhat <= 1.04


def diagnose(states: Ints, scores: Floats, candidates: Candidates, length: int) -> Diagnostics:
    """`states` and `scores` are those of `run_chains`."""
    batches = len(states) * BATCHES_PER_CHAIN
    traces = np.array([states[:, :, COUNT + KNOT], states[:, :, SCALE], scores / 4]).reshape(3, batches, -1)
    running = _running_counts(states.reshape(batches, -1, states.shape[2]), candidates, length)
    windows = [running[width:] - running[:-width] for width in {min(5, length), max(length // 10, 1)}]
    means = np.concatenate([traces.mean(axis=2), *windows])
    variance = np.full(len(means), _LEAST_VARIANCE)
    halves = traces.reshape(3, 2 * len(states), -1)
    variance[:3] = np.maximum(halves.var(axis=2).mean(axis=1), _LEAST_VARIANCE)

    between_batches = float((means.var(axis=1, ddof=1) / variance).max())
    half_means = means.reshape(len(means), 2 * len(states), -1).mean(axis=2)
    between_halves = float((half_means.var(axis=1, ddof=1) / variance).max())
    return Diagnostics(ess=batches / max(between_batches, batches / scores.size), rhat=(1 + between_halves) ** 0.5)


@kernel
def _running_counts(batches: Ints, candidates: Candidates, length: int) -> Floats:
    """The mean number of knots before each observation, shape (length + 1, batches)."""
    running = np.zeros((length + 1, len(batches)))
    for batch in range(len(batches)):
        for state in batches[batch]:
            for chosen in state[CHOSEN : CHOSEN + n_chosen(state)]:
                running[candidates.nearest[chosen] + 1, batch] += (candidates.kind[chosen] == KNOT) / batches.shape[1]
        for j in range(length):
            running[j + 1, batch] += running[j, batch]
    return running
