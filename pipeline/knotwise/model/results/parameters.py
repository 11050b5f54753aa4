"""The rows of `parameters` and `draws`, both on the modelling scale."""

from functools import cache

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.draws.draws import Draws
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast import Paths
from knotwise.model.noise.models import MOST_LAGS
from knotwise.model.numerics.quantiles import SD, Ranks, ranks_for, summarise
from knotwise.model.numerics.random_numbers import numpy_generator
from knotwise.model.results.changes import Knots
from knotwise.model.summaries.knots import DELTA, POSITION
from knotwise.model.terms.transform import Transform
from knotwise.summary import Columns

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
) -> Columns:
    """`order` and `arma` are those of `likeliest_arma`."""
    draws, transform, (p, _, q) = posterior.given_count, posterior.transform, order
    line = transform.unit * summarise(np.array([draws.intercept, draws.slopes[0], draws.sigma]), ranks)
    spread = line[SD, 0]
    line[:, 0] += transform.offset
    line[SD, 0] = spread
    parts = [line]
    if knots.fixed:
        parts = [line[:, :2], transform.unit * knots.summary[:, DELTA], knots.summary[:, POSITION], line[:, 2:]]
    if p + q:
        parts.append(summarise(arma, ranks_for(arma.shape[1], (level,))))
    rows: Columns = {"name": _names(len(draws.knots), p, q), _STATISTICS: np.concatenate(parts, axis=1)}
    if posterior.maximum is not None:
        ar, ma = posterior.maximum.coefficients.tolist()
        rows["mle"] = [*_trend_parameters(posterior.maximum.fit, transform).ravel().tolist(), *ar[:p], *ma[:q]]
    return rows


def _trend_parameters(draws: Draws, transform: Transform) -> Floats:
    """Shape (names, draws), from `intercept` to `sigma`."""
    slopes = transform.unit * draws.slopes
    intercept, sigma = transform.offset + transform.unit * draws.intercept, transform.unit * draws.sigma
    return np.concatenate([intercept[None], slopes[:1], slopes[1:] - slopes[:-1], draws.knots, sigma[None]])


def draw_rows(posterior: Posterior, paths: Paths) -> Columns:
    """A draw has rows only for the knots and ARMA coefficients that it has."""
    draws, transform = posterior.draws, posterior.transform
    n_knots, count = draws.knots.shape
    trend = _trend_parameters(draws, transform)
    trend[2 : 2 + n_knots][np.isinf(draws.knots)] = np.nan
    arma = posterior.problem.noise.coefficients[draws.model].reshape(count, -1).T
    ahead = transform.offset + transform.unit * paths.values
    if (adjustment := posterior.prepared.adjustment) is not None:
        ahead = adjustment.restore(transform.values(paths.values), slice(len(posterior.series.positions), None))
        ahead = np.log(np.maximum(ahead, 1e-300)) if transform.is_log else ahead
    ahead = ahead if transform.is_log else np.maximum(ahead, paths.floor)
    ahead = ahead[round(posterior.whole.positions[-1] - posterior.series.positions[-1]) :]
    values = np.concatenate([trend, arma, ahead])
    names = np.array([*_names(n_knots, MOST_LAGS, MOST_LAGS), *(f"forecast_{h + 1}" for h in range(len(ahead)))])
    # Neighbouring draws share a state and mirror each other's noise. Shuffled, any subset is a fair sample.
    values = values.T[numpy_generator(posterior.rng).permutation(count)]
    draw, name = np.nonzero(np.isfinite(values))
    return {"draw": draw + 1, "name": names[name], "value": values[draw, name]}
