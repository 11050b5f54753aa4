"""The rows of `fitted` and `shocks`."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.bands import trend_bands
from knotwise.model.candidates import JUMP, KINDS, KNOT, OUTLIER, nearest_observation
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import INTERVAL, Ranks, ranks_for, summarise
from knotwise.tables.rows import Rows, with_bounds

_PROBABLE = 0.5
_JUMP_REACH = 2
"""A jump's probability is summed over this many observations on each side, since its date may be in doubt."""


def fitted_rows(posterior: Posterior, ranks: Ranks) -> Rows:
    series, scale, draws, design = posterior.series, posterior.scale, posterior.draws, posterior.problem.design
    bands = trend_bands(draws, series.positions, ranks, scale.log_unit)
    trend = scale.values(bands[:3])
    seasonal = np.zeros(len(series.values))
    if len(draws.season):
        season = draws.season.mean(axis=1) @ design.columns[design.rows[-len(draws.season) :]]
        seasonal = trend[0] * np.expm1(scale.unit * season) if scale.is_log else scale.unit * season
    chances = _change_probabilities(posterior)
    return {
        "value": series.values,
        **with_bounds("trend", trend),
        "slope": scale.slope_unit * bands[3],
        "seasonal": seasonal,
        "residual": series.values - trend[0] - seasonal,
        "p_knot": chances[KNOT],
        "p_jump": chances[JUMP],
        "p_outlier": chances[OUTLIER],
    }


def _change_probabilities(posterior: Posterior) -> Floats:
    """Shape (kinds, observations). A fixed change is certain."""
    candidates, design = posterior.problem.target.candidates, posterior.problem.design
    n = len(design.positions)
    cells = candidates.kind * n + candidates.nearest
    chances = np.bincount(cells, posterior.findings.inclusion, KINDS * n).astype(float, copy=False).reshape(KINDS, n)
    if len(design.fixed_knots) or len(design.fixed_jumps):
        chances[KNOT, nearest_observation(design.positions, design.fixed_knots)] = 1.0
        chances[JUMP, design.fixed_jumps] = 1.0
    return np.asarray(np.minimum(chances, 1.0))


def shock_rows(posterior: Posterior, fitted: Rows, level: float) -> Rows:
    draws, scale, fixed = posterior.draws, posterior.scale, posterior.problem.design.fixed_jumps
    if not len(draws.shock_kind):
        return {}
    rows = []
    for at, kind, first, last, probability in sorted(_probable_shocks(fitted, fixed)):
        there = (draws.shock_kind == kind) & (draws.shock_at >= first) & (draws.shock_at <= last)
        if kind == JUMP and at not in fixed:
            there[: len(fixed)] = False
        sizes = (draws.shock_size * there).sum(axis=0)[there.any(axis=0)]
        if len(sizes):
            size = scale.unit * summarise(sizes[None], ranks_for(len(sizes), (level,)))[INTERVAL, 0]
            if scale.is_log:  # The share that it makes up of the trend after a jump, or of an outlier's value.
                size = -np.expm1(-size) * (fitted["trend"][last] if kind == JUMP else fitted["value"][at])
            rows.append(("jump" if kind == JUMP else "outlier", posterior.series.positions[at], size, probability))
    if not rows:
        return {}
    kinds, times, intervals, probabilities = zip(*rows, strict=True)
    return {"kind": kinds, "time": times, **with_bounds("size", np.array(intervals).T), "probability": probabilities}


def _probable_shocks(fitted: Rows, fixed: Ints) -> list[tuple[int, int, int, int, float]]:
    """For each: its observation, its kind, the first and last observation that count as it, and its probability."""
    outliers, jumps = np.asarray(fitted["p_outlier"]), np.array(fitted["p_jump"])  # The copy is used up below.
    found = [(at, JUMP, at, at, np.nan) for at in fixed]
    found += [(at, OUTLIER, at, at, outliers[at]) for at in np.flatnonzero(outliers >= _PROBABLE)]
    jumps[fixed] = 0.0
    while jumps[at := int(jumps.argmax())] >= _PROBABLE / (2 * _JUMP_REACH + 1):
        # A neighbour belongs to the same jump only while their probabilities could be those of one event.
        first = last = at
        for _ in range(_JUMP_REACH):
            if first > 0 and jumps[first - 1] > 0 and jumps[first - 1 : last + 1].sum() <= 1.1:
                first -= 1
            if last + 1 < len(jumps) and jumps[last + 1] > 0 and jumps[first : last + 2].sum() <= 1.1:
                last += 1
        probability = min(jumps[first : last + 1].sum(), 1.0)
        if probability >= _PROBABLE:
            found.append((at, JUMP, first, last, probability))
        jumps[first : last + 1] = 0.0
    return found
