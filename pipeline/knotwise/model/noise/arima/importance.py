"""Adaptive importance sampling in a few dimensions, on low-discrepancy points.

Each round draws from a mixture of Student's t distributions, and then refits the mixture by a step of EM. All rounds
are weighted together, as draws from the average of their mixtures (Cornuet, Marin, Mira and Robert, 2012).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints

_POINTS_PER_DIMENSION = 128
_MAX_ROUNDS = 10
_PRIOR_POINTS = 32
_COMPONENTS = 6
# The sampler in `_student_t` is written for this value.
_DEGREES_OF_FREEDOM = 6


class Component(NamedTuple):
    centre: Floats
    scale: Floats


def normalised(log_values: Floats) -> Floats:
    """Exponentiate, and scale each row to sum to one."""
    values = np.exp(log_values - log_values.max(axis=-1, keepdims=True))
    return np.asarray(values / values.sum(axis=-1, keepdims=True))


def adapt(
    log_likelihoods_at: Callable[[Floats], Floats],
    log_prior: Callable[[Floats], Floats],
    modes: list[Component],
    size: int,
    effective_size: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Points [m, size], their log weights under the prior [m], and their log likelihoods [targets, m].

    The prior is that of the inverse tanh of uniform variables. Sampling stops when the targets' posteriors, mixed
    equally, reach `effective_size`. If they never do, the largest weights are capped (Ionides, 2008): a little bias in
    the tails is better than a posterior that rests on a few points.
    """
    points = np.arctanh(2 * _lattice_rule(_PRIOR_POINTS, size, rng) - 1)
    log_likelihoods = log_likelihoods_at(points)
    # The mixture's density times the number of points, which is a sum over everything that has been drawn from.
    intensity = _PRIOR_POINTS * np.exp(log_prior(points))
    used: list[tuple[Component, int]] = []
    components = _split(modes or [Component(np.zeros(size), np.eye(size))])
    shares = np.full(len(components), 1 / len(components))
    for _ in range(_MAX_ROUNDS):
        counts = np.ceil(_POINTS_PER_DIMENSION * size * shares).astype(int).tolist()
        drawn = list(zip(components, counts, strict=True))
        new = np.vstack([_student_t(component, count, rng) for component, count in drawn])
        earlier = _PRIOR_POINTS * np.exp(log_prior(new)) + _intensities(used, new).sum(axis=0)
        points = np.vstack([points, new])
        log_likelihoods = np.hstack([log_likelihoods, log_likelihoods_at(new)])
        latest = _intensities(drawn, points)
        intensity = np.append(intensity, earlier) + latest.sum(axis=0)
        used += drawn

        log_weights = log_prior(points) - np.log(intensity)
        posterior = normalised(log_weights + log_likelihoods).mean(axis=0)
        if posterior @ posterior < 1 / effective_size:
            return points, log_weights, log_likelihoods
        components, shares = _refit(components, points, _trimmed(posterior, 8) * latest / latest.sum(axis=0))
    discounts = (_trimmed(posterior, round(math.sqrt(len(points)) / 3)) + 1e-300) / (posterior + 1e-300)
    return points, log_weights + np.log(discounts), log_likelihoods


def thin(points: Floats, shares: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Choose up to `count` points in proportion to their shares, evenly in space; also each one's chance of that."""
    ranked = np.sort(shares)[::-1]
    # The heaviest points are certain, and the rest divide the remaining places between them.
    threshold = np.min(ranked[::-1].cumsum()[::-1][:count] / np.arange(count, 0, -1))
    inclusion = np.minimum(shares / max(threshold, 1e-300), 1)
    order = np.concatenate(_cells(points, inclusion, np.flatnonzero(inclusion)))
    passed = np.floor(np.append(0, inclusion[order].cumsum()) + rng.random())
    chosen = order[np.diff(passed) > 0]
    return chosen, inclusion[chosen]


def _cells(points: Floats, mass: Floats, members: Ints) -> list[Ints]:
    """Halve the mass along the widest coordinate, again and again, so that neighbours end up together."""
    weights, cloud = mass[members], points[members]
    total = weights.sum()
    spread = weights @ np.square(cloud - weights @ cloud / total)
    order = cloud[:, spread.argmax()].argsort()
    members = members[order]
    if total < 6:
        return [members]
    half = np.searchsorted(weights[order].cumsum(), total / 2)
    return _cells(points, mass, members[:half]) + _cells(points, mass, members[half:])


def _split(components: list[Component]) -> list[Component]:
    """Flank each component with two more along its longest axis, so that the mixture can follow a curved ridge."""
    flanks = []
    for centre, scale in components:
        variances, axes = np.linalg.eigh(scale)
        flanks += [Component(centre + side * math.sqrt(variances[-1]) * axes[:, -1], scale) for side in (-1, 1)]
    return components + flanks[: max(_COMPONENTS - len(components), 0)]


def _trimmed(weights: Floats, count: int) -> Floats:
    """Make the `count` largest weights equal to the least of them, and scale all to sum to one."""
    capped = np.minimum(weights, max(np.partition(weights, -count)[-count], 1e-300))
    return np.asarray(capped / capped.sum())


def _refit(components: list[Component], points: Floats, weights: Floats) -> tuple[list[Component], Floats]:
    """Move each component to its weighted points, the less far the fewer they are. `weights` is [component, point]."""
    refitted = []
    for component, own in zip(components, weights + 1e-100, strict=True):
        own = own / own.sum()
        combination = 1 / (1 + (points.shape[1] + 2) * (own @ own))
        centre = own @ points
        scale = (own * (points - centre).T) @ (points - centre)
        refitted.append(Component(centre, component.scale + combination * (scale - component.scale)))
    return refitted, 0.8 * weights.sum(axis=1) + 0.2 / len(components)


def _intensities(drawn: list[tuple[Component, int]], points: Floats) -> Floats:
    """Each component's density at each point, times its number of draws."""
    size, degrees_of_freedom = points.shape[1], _DEGREES_OF_FREEDOM
    if not drawn:
        return np.zeros((0, len(points)))
    roots = np.linalg.cholesky([component.scale for component, _ in drawn])
    centres = np.array([component.centre for component, _ in drawn])
    distances = np.square(np.linalg.inv(roots) @ (points.T - centres[:, :, None])).sum(axis=1)
    constant = (
        math.gamma((degrees_of_freedom + size) / 2)
        / math.gamma(degrees_of_freedom / 2)
        / (degrees_of_freedom * math.pi) ** (size / 2)
    )
    heights = constant * np.array([count for _, count in drawn]) / roots.diagonal(axis1=1, axis2=2).prod(axis=1)
    return np.asarray(heights[:, None] * (1 + distances / degrees_of_freedom) ** (-(degrees_of_freedom + size) / 2))


def _student_t(component: Component, count: int, rng: np.random.Generator) -> Floats:
    """Normals by Box and Muller's transform, over the root of a χ² that is a sum of exponentials."""
    size = len(component.centre)
    pairs = (size + 1) // 2
    uniform = _lattice_rule(count, 2 * pairs + _DEGREES_OF_FREEDOM // 2, rng)
    radius, angle = np.sqrt(-2 * np.log(uniform[:, :pairs])), 2 * np.pi * uniform[:, pairs : 2 * pairs]
    normal = np.hstack([radius * np.cos(angle), radius * np.sin(angle)])[:, :size]
    variance = -2 * np.log(uniform[:, 2 * pairs :]).sum(axis=1, keepdims=True) / _DEGREES_OF_FREEDOM
    return np.asarray(component.centre + (normal / np.sqrt(variance)) @ np.linalg.cholesky(component.scale).T)


def _lattice_rule(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Richtmyer's sequence in the open unit cube, shifted at random so that every point is uniform."""
    strides = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41][:size])
    return np.asarray(((np.arange(count)[:, None] * strides + rng.random(size)) % 1).clip(1e-12, 1 - 1e-12))
