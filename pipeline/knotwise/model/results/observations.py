"""The rows of `fitted` and `shocks`."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, Ranks, ranks_for, summarise
from knotwise.model.summaries.bands import trend_bands
from knotwise.model.summaries.shocks import change_probabilities, probable_shocks, shock_sizes
from knotwise.model.summaries.units import decompose
from knotwise.model.terms.candidates import JUMP
from knotwise.summary import Columns, bounded

_PARTS = (*bounded("trend"), "slope", "seasonal", "residual")
_CHANCES = ("p_knot", "p_jump", "p_outlier")


def observation_rows(posterior: Posterior, ranks: Ranks, level: float) -> dict[str, Columns]:
    series, transform = posterior.series, posterior.transform
    bands = trend_bands(posterior.draws, series.positions, ranks, transform.log_unit)
    parts = decompose(series.values, bands, posterior.season, transform)
    chances = change_probabilities(posterior.problem, posterior.search_result.inclusion)
    return {
        "fitted": {"value": series.values, _PARTS: parts, _CHANCES: chances},
        "shocks": _shock_rows(posterior, parts[0], chances, level) if len(posterior.draws.shock_kind) else {},
    }


def _shock_rows(posterior: Posterior, trend: Floats, chances: Floats, level: float) -> Columns:
    series, transform, fixed = posterior.series, posterior.transform, posterior.problem.design.fixed_jumps
    rows = []
    for shock in probable_shocks(chances, fixed):
        sizes, is_jump = shock_sizes(posterior.draws, shock, len(fixed)), shock.kind == JUMP
        if len(sizes):
            size = transform.unit * summarise(sizes[None], ranks_for(len(sizes), (level,)))[INTERVAL, 0]
            if transform.is_log:  # The share that it makes up of the trend after a jump, or of an outlier's value.
                size = -np.expm1(-size) * (trend[shock.last] if is_jump else series.values[shock.at])
            rows.append(("jump" if is_jump else "outlier", series.positions[shock.at], size, shock.probability))
    if not rows:
        return {}
    kinds, times, intervals, probabilities = zip(*rows, strict=True)
    return {"kind": kinds, "time": times, bounded("size"): np.array(intervals).T, "probability": probabilities}
