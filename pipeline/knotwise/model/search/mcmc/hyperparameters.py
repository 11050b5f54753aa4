"""Proposals for the error model, the scale and each kind's place on the grid of g. Each returns its Hastings ratio.

They can go with any move of the changes, since a bend and a wandering error stand in for each other. `trial` arrives
with its new counts and the state's hyperparameters.
"""

import math

from knotwise.arrays import Ints
from knotwise.model.marginal.score import COUNT, MODEL, SIZE, TRANSFORM, Target
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.steps import draw_sign
from knotwise.model.search.mcmc.urns import Urns, draw_from
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER
from knotwise.model.terms.priors import GRID_RATIO

_SIZE_DECAY = 0.6


@inlined
def vary(target: Target, models: Urns, roaming: bool, trial: Ints, rng: Rng) -> float:
    """Change one or two of them. Unless `roaming`, that is a size."""
    choice, ratio = uniform(rng) if roaming else 1.0, 1.0
    if choice < 0.6:
        proposed = draw_from(models, 0, rng)
        ratio, trial[MODEL] = models.probability[0, trial[MODEL]] / models.probability[0, proposed], proposed
    if 0.5 < choice < 0.7:
        trial[TRANSFORM] = target.evidence.null_rss.shape[1] - 1 - trial[TRANSFORM]
    if choice > 0.7 or choice < 0.15:
        kind = max(below(rng, KINDS + 1) - 1, KNOT)
        trial[SIZE + kind] += (1 << int(4 * uniform(rng) ** 2)) * draw_sign(rng)
    return ratio


@inlined
def settle_sizes(target: Target, state: Ints, trial: Ints, rng: Rng) -> float:
    """Make the sizes follow the counts and the error model.

    A kind gets a geometric place on the grid with its first change, and loses it with its last; but when the only jump
    becomes the only outlier, or the reverse, the place is handed over. Under a new error model the same changes have
    another g, and the place moves a random part of the way there.
    """
    jumps = int(trial[COUNT + JUMP] > 0) - int(state[COUNT + JUMP] > 0)
    handed_over = jumps * (int(trial[COUNT + OUTLIER] > 0) - int(state[COUNT + OUTLIER] > 0)) < 0
    ratio, information = 1.0, target.evidence.information
    for kind in range(KINDS):
        had, has = state[COUNT + kind] > 0, trial[COUNT + kind] > 0
        if had and has:
            if trial[MODEL] != state[MODEL] and target.prior.n_sizes[kind] > 1:
                way = math.log(information[trial[MODEL], kind] / information[state[MODEL], kind]) / math.log(GRID_RATIO)
                trial[SIZE + kind] += round(1.2 * uniform(rng) * way)
        elif trial[SIZE + kind] != state[SIZE + kind]:
            return 0.0
        elif handed_over and kind != KNOT:
            trial[SIZE + kind] = state[SIZE + JUMP + OUTLIER - kind]
        elif had or has:
            size, chance = 0, 1 - _SIZE_DECAY
            while size < state[SIZE + kind] if had else uniform(rng) < _SIZE_DECAY:
                size, chance = size + 1, chance * _SIZE_DECAY
            trial[SIZE + kind], ratio = (0, ratio * chance) if had else (size, ratio / chance)
        if not 0 <= trial[SIZE + kind] < target.prior.n_sizes[kind]:
            return 0.0
    return ratio
