"""Discrete distributions that are drawn from in constant time, by Walker's alias method."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, uniform


class Urns(NamedTuple):
    """Each array has shape (urns, outcomes)."""

    probability: Floats
    kept: Floats
    """The chance that an outcome picked evenly stands. Otherwise its alias does."""
    alias: Ints


@inlined
def draw_from(urns: Urns, urn: int, rng: Rng) -> int:
    point = uniform(rng) * urns.kept.shape[1]
    urn, picked = natural(urn), natural(int(point))
    alias = urns.alias[urn, picked]
    return int(picked if point - picked < urns.kept[urn, picked] else alias)


@kernel
def fill_urns(weights: Floats) -> Urns:
    """One for each row. A row of zeros must never be drawn from."""
    n_urns, size = weights.shape
    urns = Urns(np.zeros(weights.shape), np.ones(weights.shape), np.empty(weights.shape, np.int64))
    queue = np.empty(size, np.int64)  # The light outcomes from its start, the heavy ones from its end.
    for urn in range(n_urns):
        probability, kept, alias, total = urns.probability[urn], urns.kept[urn], urns.alias[urn], 0.0
        for j in range(size):
            total, alias[j] = total + weights[urn, j], j
        if total == 0:
            continue
        light, heavy = 0, size
        for j in range(size):
            probability[j] = weights[urn, j] * (1 / total)
            kept[j] = probability[j] * size
            if kept[j] < 1:
                queue[light], light = j, light + 1
            else:
                queue[heavy - 1], heavy = j, heavy - 1
        for done in range(size):
            if not done < heavy < size:
                break
            alias[queue[done]] = donor = queue[heavy]
            kept[donor] -= 1 - kept[queue[done]]
            heavy += kept[donor] < 1
    return urns
