"""How many changes of each kind to expect, where, and how large. `docs/model.md` gives the reasons.

A change's size is N(0, σ² g / I). For a knot, I is the information in the best-placed hinge, so that g / n is free of
the series' length and noise model; for a jump or an outlier, 1 / I is how far the errors wander in a few steps, so that
a shock has to stand out from them. Changes of one kind share a g, from a grid.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.config.model import ModelSettings
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER, Candidates
from knotwise.model.terms.design import Design
from knotwise.model.terms.series import Declined

OBSERVATIONS_PER_KNOT = 5

# Fine where real series lie, then in long strides to where an exact fit is limited only by rounding.
GRID_RATIO = 4.0
_GRID = np.cumprod([1.0, *[GRID_RATIO] * 11, *[300.0] * 5])
_LEAST_KNOT_G_PER_OBSERVATION, _LEAST_SHOCK_G = 0.7, 16.0
_SIZE_TAIL = 0.7
_COUNTS = {KNOT: (0.55, 0.75, 0.18), JUMP: (0.06, 0.6, 0.3), OUTLIER: (0.15, 1.0, 0.5)}
"""The odds of one change against none; a rate, with rate / k the odds of k against k − 1; and a floor for those."""
_AUTO_COUNTS, _AUTO_LEAST_JUMP_G = {KNOT: (0.62, 0.88, 0.18), JUMP: (0.3, 0.25, 0.15)}, 4.0
"""In their place where the noise is not named: it may then wander, and would take up a modest step."""
_MOST_SHOCKS = {JUMP: 10, OUTLIER: 20}
_OBSERVATIONS_PER_SHOCK, _MOST_JUMPS = 6, 60


class Prior(NamedTuple):
    log_placement: Floats
    """Shape (kinds, counts): the log probability of one placement of that many changes; −∞ where ruled out."""
    fewest: Ints
    most: Ints
    """For each kind, the range of its count."""
    capacity: int
    """The most changes of all kinds together."""
    inverse_g: Floats
    """Shape (kinds, grid). Zero is the flat prior."""
    log_size: Floats
    """Shape (kinds, grid): the log probability of each g."""
    n_sizes: Ints
    """For each kind, how much of the grid is in use."""
    degrees_of_freedom: int
    """The observations, less the coefficients that have flat priors."""
    n_states: float
    """How many placements and sizes have any probability."""


def build_prior(
    design: Design, candidates: Candidates, model: ModelSettings, flat_knots: bool, shifts: int = 0
) -> Prior:
    """`flat_knots` gives the slope changes the textbook's flat prior, which needs a given count.

    `shifts` is how many level shifts a pilot fit found. The cap on jumps leaves room for twice as many.
    """
    n = len(design.positions)
    given = 0 if model.knots == "auto" else model.knots
    spare = n - design.n_free - max(given - design.tied, 0)
    if spare < 1:
        raise Declined("too_short", f"{n} observations are too few for {n - spare} coefficients; ask for fewer terms")

    most_knots = min(model.max_knots, n // OBSERVATIONS_PER_KNOT, spare - 1) if model.knots == "auto" else given
    log_ways = _log_knot_placements(candidates, most_knots)
    if len(log_ways) <= given:
        raise Declined(
            "too_short", f"there is no room for {given} knot(s); lower model.knots, model.margin or model.min_segment"
        )
    odds = _COUNTS | (_AUTO_COUNTS if model.errors == "auto" else {})
    knots = _log_counts(odds[KNOT], len(log_ways) - 1)
    if model.knots != "auto":
        knots = np.where(np.arange(given + 1) == given, 0.0, -np.inf)
    elif design.tied and len(knots) > 1:  # One knot between two flat ends would bend nothing.
        knots = np.insert(_log_counts(odds[KNOT], len(knots) - 2), 1, -np.inf)
    by_kind, n_sets = [knots - log_ways], float(np.exp(np.minimum(log_ways[np.isfinite(knots)], 300)).sum())
    for kind in (JUMP, OUTLIER):
        places = int(candidates.rank[kind, -1])
        most = min(
            _MOST_SHOCKS[kind], (spare + 2 * (kind == OUTLIER and model.errors == "auto")) // _OBSERVATIONS_PER_SHOCK
        )
        most = min(max(most, min(2 * shifts, spare // 2, _MOST_JUMPS) if kind == JUMP else 0), places)
        ways = np.array([float(math.comb(places, count)) for count in range(most + 1)])
        by_kind.append(_log_counts(odds[kind], most) - np.log(ways))
        n_sets *= ways.sum()

    most_of = np.array([len(row) - 1 for row in by_kind])
    log_placement = np.full((KINDS, most_of.max() + 3), -np.inf)
    for kind, row in enumerate(by_kind):
        log_placement[kind, : len(row)] = row
    inverse_g, log_size, n_sizes = _sizes(n, most_of, flat_knots, model.errors == "auto")
    degrees_of_freedom = spare if flat_knots else n - design.n_free
    fewest = np.array([given, 0, 0])
    return Prior(
        log_placement,
        fewest,
        most_of,
        int(most_of.sum()),
        inverse_g,
        log_size,
        n_sizes,
        degrees_of_freedom,
        float(n_sets * n_sizes.prod()),
    )


def _log_counts(odds: tuple[float, float, float], most: int) -> Floats:
    first, rate, floor = odds
    weights = np.cumprod([1.0, first, *np.maximum(rate / np.arange(2, most + 1), floor)])[: most + 1]
    return np.asarray(np.log(weights / weights.sum()))


def _log_knot_placements(candidates: Candidates, most: int) -> Floats:
    """The log of the number of ways to place 0, 1, … knots, up to `most` or as many as fit."""
    is_knot = candidates.kind == KNOT
    ways_from = np.ones(len(is_knot) + 1)
    log_ways = [0.0]
    for _ in range(most):
        ways_from = np.append(np.cumsum((is_knot * ways_from[candidates.next_knot])[::-1])[::-1], 0.0)
        if ways_from[0] == 0:
            break
        log_ways.append(log_ways[-1] + math.log(ways_from[0]))
        ways_from /= ways_from[0]
    return np.array(log_ways)


def _sizes(n: int, most: Ints, flat_knots: bool, is_auto: bool) -> tuple[Floats, Floats, Ints]:
    jump = _AUTO_LEAST_JUMP_G if is_auto else _LEAST_SHOCK_G
    least = np.array([_LEAST_KNOT_G_PER_OBSERVATION * n, jump, _LEAST_SHOCK_G])
    inverse_g = 1 / (least[:, None] * _GRID)
    n_sizes = np.where(most > 0, len(_GRID), 1)
    if flat_knots:
        inverse_g[KNOT], n_sizes[KNOT] = 0.0, 1
    weights = np.arange(1.0, len(_GRID) + 1) ** -_SIZE_TAIL
    return inverse_g, np.log(weights / np.cumsum(weights)[n_sizes - 1, None]), n_sizes
