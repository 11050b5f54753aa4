"""The score of `marginal/score.py`, with all that does not depend on the changes' places put in tables."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Floats
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.indices import natural
from knotwise.model.search.mcmc.state import State
from knotwise.model.terms.candidates import KINDS, KNOT

_NOISE = np.dtype([(name, np.float64) for name in ("null_rss", "floor", "log_base", "tie")])
_SIZE = np.dtype([(name, np.float64) for name in ("ridge", "log_root_ridge", "log_prior")])


class Density(NamedTuple):
    noises: NDArray[Any]
    """Shape (models, scales), with the fields of `Evidence`. Here `log_base` includes the model's prior."""
    sizes: NDArray[Any]
    """Shape (models, kinds, grid). A flat prior has a `ridge` of 0, and adds nothing through `log_root_ridge`."""
    log_placement: Floats
    """As in `Prior`, with −∞ for every count that a proposal could reach and the prior does not allow."""
    n_sizes: tuple[int, int, int]
    degrees_of_freedom: int


def tabulate(target: Target) -> Density:
    evidence, prior = target.evidence, target.prior
    noises = np.empty(evidence.null_rss.shape, _NOISE)
    noises["null_rss"], noises["floor"], noises["tie"] = evidence.null_rss, evidence.floor, evidence.tie[:, None]
    noises["log_base"] = evidence.log_base + evidence.log_prior[:, None]
    ridge = evidence.information[:, :, None] * prior.inverse_g
    sizes = np.empty(ridge.shape, _SIZE)
    sizes["ridge"], sizes["log_root_ridge"] = ridge, 0.5 * np.log(ridge + (ridge == 0))
    sizes["log_prior"] = prior.log_size
    log_placement = np.full((KINDS, prior.capacity + 3), -np.inf)
    for kind, most in enumerate(prior.most.tolist()):
        log_placement[kind, : most + 1] = prior.log_placement[kind, : most + 1]
    return Density(noises, sizes, log_placement, tuple(prior.n_sizes.tolist()), prior.degrees_of_freedom)


@inlined
def log_kind_factor(density: Density, state: State, kind: int, count: int) -> float:
    """The part of the score that depends on how many changes of one kind there are."""
    size = density.sizes[natural(state.model), natural(kind), natural(state.sizes[kind])]
    total = density.log_placement[natural(kind), natural(count)] + (count > 0) * size.log_prior
    tie = density.noises[natural(state.model), 0].tie
    if tie > 0 and kind == KNOT:
        total += 0.5 * math.log(1 + tie * count / size.ridge if size.ridge > 0 else tie)
    return float(total + count * size.log_root_ridge)


@inlined
def log_posterior(density: Density, state: State, pivots: Floats, squares: float) -> float:
    """Given the pivots of G + Λ, each over its candidate's squared odds, and the penalised residual sum of squares."""
    noise, determinant = density.noises[natural(state.model), natural(state.transform)], 1.0
    score = noise.log_base - 0.5 * density.degrees_of_freedom * math.log(max(squares, noise.floor))
    for kind in range(KINDS):
        score += log_kind_factor(density, state, kind, state.counts[kind])
    for i in range(state.n_changes):
        determinant *= pivots[i]
        if i + 1 == state.n_changes or not 1e-150 < determinant < 1e150:
            score, determinant = score - 0.5 * math.log(determinant), 1.0
    return float(score)
