"""Proposals for the error model, the scale and the sizes, with the changes left in place."""

import math

from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, uniform
from knotwise.model.search.mcmc.density import Density
from knotwise.model.search.mcmc.pools import Lottery, chance_of, draw_ticket
from knotwise.model.search.mcmc.state import State
from knotwise.model.terms.candidates import KINDS
from knotwise.model.terms.priors import GRID_RATIO

_SIZE_DECAY = 0.55
_LOG_DECAY, _LOG_STOP = math.log(_SIZE_DECAY), math.log(1 - _SIZE_DECAY)
_GRID_STEP = 0.5 * math.log(GRID_RATIO)


@inlined
def propose_noise(density: Density, noises: Lottery, trial: State, rng: Rng) -> float:
    """An error model and a scale from `noises`. Returns the log of the Hastings ratio.

    Under another model the same changes have another g, so each size goes a random part of the way there.
    """
    n_transforms, old, noise = density.noises.shape[1], trial.model, draw_ticket(noises, rng)
    ratio = chance_of(noises, old * n_transforms + trial.transform) / chance_of(noises, noise)
    trial.model, trial.transform = noise // n_transforms, noise % n_transforms
    for kind in range(KINDS):
        way = density.sizes[trial.model, kind, 0].log_root_ridge - density.sizes[old, kind, 0].log_root_ridge
        trial.sizes[kind] += round(uniform(rng) ** 2 * way / _GRID_STEP)
    return math.log(ratio)


@inlined
def propose_size(trial: State, kind: int, rng: Rng) -> None:
    """A symmetric random walk on one kind's grid."""
    trial.sizes[kind] += (1 + int(3 * uniform(rng) ** 3)) * (1 if uniform(rng) < 0.5 else -1)


@inlined
def lend_sizes(n_sizes: tuple[int, int, int], trial: State, rng: Rng) -> None:
    """Give each kind that has no change a g, for one move, from a geometric pseudo-prior (Carlin and Chib, 1995)."""
    for kind in range(KINDS):
        if not trial.counts[kind]:
            trial.sizes[kind] = min(int(math.log(uniform(rng)) / _LOG_DECAY), n_sizes[kind] - 1)


@inlined
def log_pseudo_prior(size: int, n_sizes: int) -> float:
    return size * _LOG_DECAY + (size + 1 < n_sizes) * _LOG_STOP
