"""The changes that a fit may add to its design: a knot (hinge), a jump (step) or an outlier (spike), in time order.

Each has two columns that differ only by a line. The right one is zero before the change: (t − c)₊ for a knot, 1[j ≥ i]
for a jump. The left one is zero after it: (c − t)₊ and −1[j < i]. For a spike they are the same.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.config.model import ModelSettings
from knotwise.model.terms.design import Design
from knotwise.model.terms.series import Declined

KNOT, JUMP, OUTLIER = 0, 1, 2
KINDS = 3
SLACK = 1e-9
"""Positions this close are the same."""

_MOST_PLACES = 4_000_000
_MOST_STEPS_INTO_GAPS = 25
_LOOKBACKS_PER_CHANGE, _RECENT_ODDS = 5.0, 4.0
_RECENT_JUMPS, _JUMP_FADING = 3.5, 4.0
"""A jump of the last few steps has had no time to add up to evidence, so it starts ahead at any length."""


class Candidates(NamedTuple):
    kind: Ints
    position: Floats
    left_end: Ints
    """The first observation from which the left column is zero."""
    right_start: Ints
    """The first observation at which the right column is not. No less than `left_end` of any earlier candidate."""
    nearest: Ints
    """The nearest observation."""
    next_knot: Ints
    """For a knot, the first candidate far enough after it to be another."""
    members: Ints
    """Shape (kinds, candidates): those of each kind, from the start of its row."""
    rank: Ints
    """Shape (kinds, candidates + 1): how many of each kind come before a candidate."""
    odds: Floats
    """What each multiplies the prior probability of a set by."""


def list_candidates(design: Design, model: ModelSettings, lookback: int = 0) -> tuple[Candidates, list[str]]:
    """Without a `lookback`, all places are equally likely."""
    positions = design.positions
    knots, notes = _knot_grid(design, model) if model.knots != 0 else (np.empty(0), [])
    # A jump at the second observation is an outlier at the first. At the last, the two differ only in their
    # forecasts, and where recent changes are favoured one value is not taken for a new level.
    jumps = np.setdiff1d(np.arange(2, len(positions) - bool(lookback) if model.jumps else 0), design.fixed_jumps)
    outliers = np.arange(len(positions) if model.outliers else 0)
    after_knots = np.searchsorted(positions, knots, side="right")

    kind = np.repeat([JUMP, OUTLIER, KNOT], [len(jumps), len(outliers), len(knots)])
    position = np.concatenate([positions[jumps], positions[outliers], knots])
    order = np.argsort(position, kind="stable")
    kind, position = kind[order], position[order]

    members = np.zeros((KINDS, len(kind)), dtype=np.int64)
    rank = np.zeros((KINDS, len(kind) + 1), dtype=np.int64)
    for each in range(KINDS):
        rank[each, 1:] = np.cumsum(kind == each)
        members[each, : rank[each, -1]] = np.flatnonzero(kind == each)
    far_enough = np.searchsorted(position, position + model.min_segment - SLACK)
    candidates = Candidates(
        kind=kind,
        position=position,
        left_end=np.concatenate([jumps, outliers + 1, after_knots])[order],
        right_start=np.concatenate([jumps, outliers, after_knots])[order],
        nearest=nearest_observation(positions, position),
        next_knot=np.maximum(far_enough, np.arange(1, len(kind) + 1)),
        members=members,
        rank=rank,
        odds=_recent_odds(positions, position, kind, lookback),
    )
    return candidates, notes


def _recent_odds(positions: Floats, places: Floats, kinds: Ints, lookback: int) -> Floats:
    """A prior on the number of changes spreads thinner as a series grows, but tonight's chance of one does not fall."""
    if not lookback:
        return np.ones(len(places))
    surplus = max((positions[-1] - positions[0]) / (_LOOKBACKS_PER_CHANGE * lookback) - 1, 0.0)
    ages = (positions[-1] - places) / lookback
    extra = _RECENT_ODDS * surplus * np.exp(-ages) + (kinds == JUMP) * _RECENT_JUMPS * np.exp(-_JUMP_FADING * ages)
    return np.asarray(1 + extra * (kinds != OUTLIER))


def nearest_observation(positions: Floats, places: Floats) -> Ints:
    return np.searchsorted((positions[1:] + positions[:-1]) / 2, places + SLACK)


def _knot_grid(design: Design, model: ModelSettings) -> tuple[Floats, list[str]]:
    positions = design.positions
    first, last = positions[0] + model.margin, positions[-1] - model.margin
    count = int((last - first) / model.grid_step + 1 + SLACK) if last >= first else 0
    if count > _MOST_PLACES:
        raise Declined("too_long", f"the knot grid has {count:,} places, over {_MOST_PLACES:,}; raise model.grid_step")
    grid = np.round(first + model.grid_step * np.arange(count), 9)
    grid = grid[(grid > positions[0]) & (grid < positions[-1])]
    for fixed in design.fixed_knots:
        grid = grid[np.abs(grid - fixed) >= max(model.min_segment - SLACK, SLACK)]
    if positions[-1] <= 50 * len(positions) + 10_000:
        return grid, []
    observed = np.abs(grid - positions[nearest_observation(positions, grid)]) <= _MOST_STEPS_INTO_GAPS
    return grid[observed], [
        f"the series is mostly gaps, so knots were sought within {_MOST_STEPS_INTO_GAPS} steps of its data"
    ]
