"""Signs, in the states that the chains have visited, that a posterior is hard to sample."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import COUNT, MODEL, Target, n_chosen
from knotwise.model.numerics.compiler import leaf
from knotwise.model.terms.candidates import JUMP, OUTLIER

_SMOOTH_WANDER, _SMOOTH_SPIKE = 10.0, 2.5
"""A random walk has 8 and 2."""
_MOSTLY, _OFTEN, _SOME_CHANGES = 0.6, 0.25, 1.3
_LEAST_TELLING_CAP = 5


def is_rugged(target: Target, states: Ints) -> bool:
    """Under smooth errors each change is pinned down sharply, so plain chains can agree and yet all miss a mode."""
    return _is_often_smooth(target.evidence.information, _spike_information(target), states)


@leaf
def _is_often_smooth(information: Floats, spikes: Floats, states: Ints) -> bool:
    """Errors are smooth if they wander further than a random walk's, or if a stray value stands out more."""
    smooth, changes = 0, 0
    for state in states:
        if information[state[MODEL], JUMP] < 1 / _SMOOTH_WANDER or spikes[state[MODEL]] > _SMOOTH_SPIKE:
            smooth, changes = smooth + 1, changes + n_chosen(state)
    return smooth > _MOSTLY * len(states) or (smooth > _OFTEN * len(states) and changes >= _SOME_CHANGES * smooth)


def _spike_information(target: Target) -> Floats:
    """Of an outlier in the middle, under each error model. Zero where there can be none."""
    diagonal, places = target.evidence.gram.diagonal, target.candidates.rank.item(OUTLIER, -1)
    if not places:
        return np.zeros(len(diagonal))
    return diagonal[:, target.candidates.members.item(OUTLIER, places // 2)].copy()


def shocks_are_capped(target: Target, states: Ints) -> bool:
    """Whether jumps or outliers press against their cap. The noise is then uneven, and more steps would not help."""
    return any(
        most >= _LEAST_TELLING_CAP and states[:, COUNT + kind].sum() > (most - 0.7) * len(states)
        for kind, most in enumerate(target.prior.most.tolist()[JUMP:], start=JUMP)
    )
