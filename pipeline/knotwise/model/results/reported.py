"""The knots and jumps that the tables report. Alerts and phases take their dates from these."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN
from knotwise.model.results.changes import Knots
from knotwise.model.summaries.knots import DELTA, POSITION
from knotwise.model.summaries.shocks import PROBABLE, Shock, change_probabilities, probable_shocks, shock_sizes
from knotwise.model.terms.candidates import JUMP, KNOT

_JUMPS = (2, PROBABLE), (8, 0.15)
"""The radius and the least probability of a jump: with named errors, and with a level that may wander. There steps as
small as the noise are sought, and one too doubtful for `shocks` may still begin a phase."""


class Reported(NamedTuple):
    position: float
    is_jump: bool
    size: float
    """On the standardised scale: a jump's, or how far the shorter arm of a knot ends from the other's line."""
    is_fixed: bool
    lower: float
    upper: float
    """As published: a knot's bounds, and a jump's one date."""
    probability: float


def reported_shocks(posterior: Posterior) -> list[Shock]:
    if not len(posterior.draws.shock_kind):
        return []
    chances = change_probabilities(posterior.problem, posterior.search_result.inclusion)
    fixed, (radius, least) = posterior.problem.design.fixed_jumps, _JUMPS[posterior.level is not None]
    shocks = probable_shocks(chances, fixed, min(radius, max(chances.shape[1] // 12, 2)), least)
    return [
        each
        for each in shocks
        if posterior.level is None or not each.probability < PROBABLE or _has_one_sign(posterior, each)
    ]


def _has_one_sign(posterior: Posterior, shock: Shock) -> bool:
    sizes = shock_sizes(posterior.draws, shock, len(posterior.problem.design.fixed_jumps))
    return bool(abs(np.sign(sizes).sum()) > 0.8 * len(sizes))


def reported_changes(posterior: Posterior, knots: Knots, shocks: list[Shock]) -> list[Reported]:
    """The rows of `knots`, and then the jumps of `shocks`."""
    positions, found = posterior.series.positions, []
    if knots.fixed:
        (places, lower, upper) = knots.summary[INTERVAL, POSITION].tolist()
        deltas = knots.summary[MEDIAN, DELTA].tolist()
        ends, chances = [positions.item(0), *places, positions.item(-1)], [1.0] * len(places)
        if posterior.level is not None:
            each = change_probabilities(posterior.problem, posterior.search_result.inclusion)[KNOT]
            chances = [
                each[first : last + 1].sum() for first, last in positions.searchsorted([lower, upper]).T.tolist()
            ]
        for j, is_fixed in enumerate(knots.fixed):
            size = deltas[j] * min(ends[j + 1] - ends[j], ends[j + 2] - ends[j + 1])
            found.append(Reported(places[j], False, size, is_fixed, lower[j], upper[j], chances[j]))
    for shock in shocks:
        if shock.kind == JUMP and len(
            sizes := shock_sizes(posterior.draws, shock, len(posterior.problem.design.fixed_jumps))
        ):
            place, is_fixed = positions.item(shock.at), math.isnan(shock.probability)
            found.append(
                Reported(
                    place, True, float(np.mean(sizes)), is_fixed, place, place, 1.0 if is_fixed else shock.probability
                )
            )
    return found
