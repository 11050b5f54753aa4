"""The rows of `parameters` and `draws`, both on the modelling scale."""

from functools import cache

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.bends import DELTA, POSITION
from knotwise.model.draws import Draws
from knotwise.model.errors.models import MOST_LAGS
from knotwise.model.forecast import Paths
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import MEAN, MEDIAN, SD, Ranks, ranks_for, summarise
from knotwise.model.scale import Scale
from knotwise.model.stream import numpy_generator
from knotwise.tables.changes import Knots
from knotwise.tables.rows import Rows

_STATISTICS = {"mean": MEAN, "sd": SD, "median": MEDIAN, "lower": MEDIAN + 1, "upper": MEDIAN + 2}


@cache
def _names(n_knots: int, p: int, q: int) -> tuple[str, ...]:
    def numbered(name: str, count: int) -> list[str]:
        return [f"{name}_{i + 1}" for i in range(count)]

    trend = ["intercept", "slope", *numbered("slope_change", n_knots), *numbered("knot", n_knots)]
    return (*trend, "sigma", *numbered("ar", p), *numbered("ma", q))


def likeliest_order(posterior: Posterior) -> tuple[int, int, int]:
    """The error order that most draws have, given the reported number of knots."""
    orders = posterior.problem.errors.order
    best = 0
    if len(orders) > 1:
        codes = orders @ np.array([100, 10, 1])
        best = int(np.argmax(codes == np.bincount(codes[posterior.given_count.model]).argmax()))
    p, d, q = orders[best].tolist()
    return p, d, q


def parameter_rows(posterior: Posterior, knots: Knots, ranks: Ranks, level: float) -> Rows:
    """The ARMA coefficients are those of the draws that have the likeliest order."""
    draws, scale, errors = posterior.given_count, posterior.scale, posterior.problem.errors
    p, d, q = likeliest_order(posterior)
    line = scale.unit * summarise(np.array([draws.intercept, draws.slopes[0], draws.sigma]), ranks)
    spread = line[SD, 0]
    line[:, 0] += scale.offset
    line[SD, 0] = spread
    parts = [line[:, :2], scale.unit * knots.summary[:, DELTA], knots.summary[:, POSITION], line[:, 2:]]
    if p + q:
        drawn = errors.coefficients[draws.model[(errors.order[draws.model] == (p, d, q)).all(axis=1)]]
        parts.append(
            summarise(np.vstack([drawn[:, 0, :p].T, drawn[:, 1, :q].T]).copy(), ranks_for(len(drawn), (level,)))
        )
    summary = np.concatenate(parts, axis=1)
    rows: Rows = {"name": _names(len(draws.knots), p, q)} | {name: summary[i] for name, i in _STATISTICS.items()}
    if posterior.maximum is not None:
        arma = posterior.maximum.coefficients
        rows["mle"] = np.concatenate([_trend_parameters(posterior.maximum.fit, scale)[:, 0], arma[0, :p], arma[1, :q]])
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
