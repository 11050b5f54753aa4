"""The rows of `parameters` and `draws`, both on the modelling scale."""

from functools import cache

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.bends import DELTA, POSITION
from knotwise.model.draws import Draws
from knotwise.model.errors.models import MOST_LAGS
from knotwise.model.forecast import Paths
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import SD, Ranks, ranks_for, summarise
from knotwise.model.scale import Scale
from knotwise.model.stream import numpy_generator
from knotwise.tables.changes import Knots
from knotwise.tables.rows import Rows

_STATISTICS = ("mean", "sd", "p_positive", "median", "lower", "upper")
"""The rows of a summary. The table has no column for the third."""


@cache
def _names(n_knots: int, p: int, q: int) -> tuple[str, ...]:
    def numbered(name: str, count: int) -> list[str]:
        return [f"{name}_{i + 1}" for i in range(count)]

    trend = ["intercept", "slope", *numbered("slope_change", n_knots), *numbered("knot", n_knots)]
    return (*trend, "sigma", *numbered("ar", p), *numbered("ma", q))


def parameter_rows(
    posterior: Posterior, knots: Knots, order: tuple[int, int, int], arma: Floats, ranks: Ranks, level: float
) -> Rows:
    """`order` and `arma` are those of `likeliest_arma`."""
    draws, scale, (p, _, q) = posterior.given_count, posterior.scale, order
    line = scale.unit * summarise(np.array([draws.intercept, draws.slopes[0], draws.sigma]), ranks)
    spread = line[SD, 0]
    line[:, 0] += scale.offset
    line[SD, 0] = spread
    parts = [line]
    if knots.fixed:
        parts = [line[:, :2], scale.unit * knots.summary[:, DELTA], knots.summary[:, POSITION], line[:, 2:]]
    if p + q:
        parts.append(summarise(arma, ranks_for(arma.shape[1], (level,))))
    rows: Rows = {"name": _names(len(draws.knots), p, q), _STATISTICS: np.concatenate(parts, axis=1)}
    if posterior.maximum is not None:
        ar, ma = posterior.maximum.coefficients.tolist()
        rows["mle"] = [*_trend_parameters(posterior.maximum.fit, scale).ravel().tolist(), *ar[:p], *ma[:q]]
    return rows


def _trend_parameters(draws: Draws, scale: Scale) -> Floats:
    """Shape (names, draws), from `intercept` to `sigma`."""
    slopes = scale.unit * draws.slopes
    intercept, sigma = scale.offset + scale.unit * draws.intercept, scale.unit * draws.sigma
    return np.concatenate([intercept[None], slopes[:1], slopes[1:] - slopes[:-1], draws.knots, sigma[None]])


def draw_rows(posterior: Posterior, paths: Paths) -> Rows:
    """A draw has rows only for the knots and ARMA coefficients that it has."""
    draws, scale = posterior.draws, posterior.scale
    n_knots, count = draws.knots.shape
    trend = _trend_parameters(draws, scale)
    trend[2 : 2 + n_knots][np.isinf(draws.knots)] = np.nan
    arma = posterior.problem.errors.coefficients[draws.model].reshape(count, -1).T
    values = np.concatenate([trend, arma, np.maximum(scale.offset + scale.unit * paths.values, paths.floor)])
    names = np.array([*_names(n_knots, MOST_LAGS, MOST_LAGS), *(f"forecast_{h + 1}" for h in range(len(paths.values)))])
    # Neighbouring draws share a state and mirror each other's noise. Shuffled, any subset is a fair sample.
    values = values.T[numpy_generator(posterior.stream).permutation(count)]
    draw, name = np.nonzero(np.isfinite(values))
    return {"draw": draw + 1, "name": names[name], "value": values[draw, name]}
