"""A trend that is straight in the value's units, under a season, effects and noise that are in proportion to it.

Such a series is likelier under the log, where its straight line is a curve, and the curve would be taken for knots. So
a fit under the log is linearised around its own level L, as in a generalised linear model with the identity link
(McCullagh and Nelder, 1989). The working response L (1 + log y − terms − log L) has variance L² σ².
"""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ModelSettings
from knotwise.model.draws.curves import mean_parts
from knotwise.model.fit.posterior import Posterior
from knotwise.model.marginal.layout import lay_out
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.effects import Effect
from knotwise.model.pilot.prepared import Factors, Prepared
from knotwise.model.search.greedy import climb
from knotwise.model.terms.transform import standardise

_LEAST_CHANCE = 0.3
"""Of a knot under the log, and of noise that does not wander. Wandering takes up a curve without knots."""
_LEAST_CURVATURE = 30.0
"""A line whose log spans r departs from straight by about r² / 27. This keeps those where that is a standard error."""
_LEAST_GAIN = 2.0
"""In log posterior."""


def with_plain_trend(posterior: Posterior, model: ModelSettings) -> Prepared | None:
    """None unless a greedy search, under the likeliest noise that does not wander, finds that better than the log."""
    prepared, draws, log, series = posterior.prepared, posterior.draws, posterior.transform, posterior.series
    is_open = model.transform == model.knots == model.errors == "auto"
    if not (is_open and log.is_log and posterior.search_result.any_knot > _LEAST_CHANCE):
        return None
    steady = draws.model[~posterior.problem.noise.persistent[draws.model].any(axis=1)]
    if len(steady) < _LEAST_CHANCE * len(draws.model):
        return None
    (line, jumps, _), n = mean_parts(draws, series.positions), len(series.positions)
    if log.unit * np.ptp(line) ** 2 * math.sqrt(n) < _LEAST_CURVATURE * draws.sigma.mean():
        return None
    noise = posterior.problem.noise.one(int(np.bincount(steady).argmax()))
    logs = prepared.values[posterior.transform_index] - draws.season.mean(axis=1) @ prepared.terms.columns[:, :n]
    plain = _linearise(posterior, logs, line + jumps)
    layout = lay_out(series, np.empty((0, n)), model, False, False, prepared.shifts)
    as_it_is = climb(layout.problem(noise, [log], logs[None], prepared.variances, prepared.extra_squares).target)
    other = climb(layout.problem(noise, plain.transforms, plain.values, plain.variances, plain.extra_squares).target)
    log_jacobian = layout.prior.degrees_of_freedom * (log.log_stretch - plain.transforms[0].log_stretch)
    return plain if other + log_jacobian > as_it_is + _LEAST_GAIN else None


def choose_between(plain: Posterior, under_log: Posterior) -> Posterior:
    """The plain trend, if it has fewer knots and is expected to stay above zero. Its draws are cut off there."""
    assert plain.level is not None
    zero = -plain.transform.origin / plain.transform.unit
    if plain.level.mean(axis=1).min() <= zero or plain.draws.n_knots.mean() >= under_log.draws.n_knots.mean():
        return under_log
    return plain._replace(level=np.maximum(plain.level, zero + 1e-12))


def _linearise(posterior: Posterior, logs: Floats, level: Floats) -> Prepared:
    """`logs` are without the season and the effects, which stay as they were fitted."""
    prepared, draws, log, n = posterior.prepared, posterior.draws, posterior.transform, len(logs)
    heights, columns = log.values(level), prepared.terms.columns
    [plain], values = standardise(heights * (1 + log.unit * (logs - level)), "none")
    stretch = log.unit * heights / plain.unit  # From the one standardised scale to the other.
    usual = math.exp(np.log(stretch).mean())
    relative, variance = (stretch / usual) ** 2, float(np.mean(draws.sigma**2))

    past, future = prepared.variances or Variances.constant(n), prepared.future or Variances.constant(posterior.horizon)
    doubt = (columns[:, n:].T @ draws.season).var(axis=1) / variance
    if (outliers := prepared.outliers) is not None:
        outliers = outliers._replace(
            size=outliers.size * stretch[outliers.at],
            sd=outliers.sd * stretch[outliers.at],
            relative=np.expm1(log.unit * outliers.relative) * heights[-1] / plain.unit,
            variance=outliers.variance * relative[outliers.at],
        )
    return prepared._replace(
        terms=prepared.terms._replace(frequencies=np.empty(0), columns=columns[:0]),
        transforms=[plain._replace(log_stretch=log.log_stretch - math.log(usual), never_negative=True)],
        values=values,
        variances=Variances(past.innovation * relative, past.additive * relative),
        future=Variances(future.innovation * relative[-1], (future.additive + doubt) * relative[-1]),
        season=None,
        effects=None,
        factors=Factors(log.unit * posterior.season, log.unit * posterior.effects),
        additive_noise=None if prepared.additive_noise is None else prepared.additive_noise * stretch,
        outliers=outliers,
        has_volatility=True,
        shifted=None if prepared.shifted is None else prepared.shifted * stretch,
        linearised_at=None,
        extra_squares=(prepared.extra_squares + len(columns) * variance) * usual**2,
        effect_sizes=tuple(_in_logs(each, draws.season, log.unit) for each in prepared.effect_sizes),
    )


def _in_logs(effect: Effect, drawn: Floats, unit: float) -> Effect:
    if effect.row is not None:
        effect = effect._replace(row=None, mean=drawn[effect.row].mean(), sd=effect.inflation * drawn[effect.row].std())
    return effect._replace(mean=unit * effect.mean, sd=unit * effect.sd)
