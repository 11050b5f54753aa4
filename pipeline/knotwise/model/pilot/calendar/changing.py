"""How one period's season departs from its regression: in shape alone, or in size and then in shape."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.pilot.calendar.drift import Walk, follow, winsorise
from knotwise.model.pilot.calendar.seasons import phases_of

_SIZE_SPREAD = 0.25
"""The variance of a break in the size, which is 1 at first."""


class Weights(NamedTuple):
    precisions: Floats
    """Of the noise, at the observations."""
    trusted: Floats
    """What each observation counts for in the walks."""


def season_change(
    rest: Floats, weights: Weights, times: Floats, period: float, shape: Floats, is_shortest: bool
) -> tuple[Floats, Walk | None]:
    """What to add to the season, whose own part of this period is `shape`; and the walk of its size, if it has one.

    `rest` are residuals without the level. `times` and `shape` run on into the future, as the change does.
    """
    n, phases, period = len(rest), phases_of(times, period), float(period)
    rest, steps, none = winsorise(rest, weights.precisions, phases), times[:n] - times[0], phases[:0]
    if is_shortest:  # The regression holds a walk's mean, which is a third of its length from its start in variance.
        steps += steps[-1] / 3
    spread = float(shape @ shape / len(shape) / 2 + 1 / weights.trusted.mean())
    offsets, change, sizes = follow(rest, weights.trusted, steps, phases, period, spread, none), 0 * shape, None
    if is_shortest and shape.any():
        known = np.where(shape[:n] == 0, 1e-12, shape[:n])
        found = follow(rest / known, np.minimum(*weights) * known**2, steps, 0 * phases, period, _SIZE_SPREAD, none)
        if len(found.path):
            sizes, resized = found, shape * np.maximum(found.path, -1)
            others = follow(rest - resized[:n], weights.trusted, steps, phases, period, spread, found.breaks)
            if found.evidence + max(others.evidence, 0.0) > offsets.evidence:
                offsets, change = others, resized
    if len(offsets.path):
        change += offsets.path
        change[n:] -= offsets.path[max(n - round(period), 0) : n].mean()  # Their mean belongs to the level.
    return change, sizes
