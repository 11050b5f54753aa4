"""Fit one series: arrays and settings in, the posterior out."""

from functools import lru_cache

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.draws.draws import Draws, draw
from knotwise.model.fit.cautions import cautions
from knotwise.model.fit.level import draw_level, mean_over_level
from knotwise.model.fit.mle import Maximum, fit_state, maximum_likelihood
from knotwise.model.fit.noise_choice import affordable, choose_noise
from knotwise.model.fit.posterior import Posterior
from knotwise.model.fit.screening import screen
from knotwise.model.marginal.layout import lay_out
from knotwise.model.marginal.score import COUNT, TRANSFORM, WeightedSample
from knotwise.model.noise.arima.deviance import Order
from knotwise.model.numerics.random_numbers import seeded_rng
from knotwise.model.pilot.closures import Closures, find_closures, open_part
from knotwise.model.pilot.preparation import lookback_of, prepare
from knotwise.model.pilot.prepared import Prepared
from knotwise.model.pilot.spells import is_wild
from knotwise.model.pilot.terms import periods_of
from knotwise.model.search.search import search
from knotwise.model.stages import Stage, Staged, complete
from knotwise.model.terms.candidates import KNOT
from knotwise.model.terms.series import Declined, Series

_LARGE_BYTES = 8e6


def infer(whole: Series, settings: Settings) -> Posterior:
    return complete(inference(whole, settings))


def inference(whole: Series, settings: Settings) -> Staged[Posterior]:
    """The series must have passed screening. Raises `Declined` if the settings ask more of it than it can give."""
    rng = seeded_rng(settings.sampling.seed, whole.key)
    series, horizon, closures = _without_closures(whole, settings)
    first = yield from prepare(series, settings, horizon)
    yield Stage.NOISE_MODELS
    prepared, lookback = first.with_rival(), lookback_of(series, settings)
    model, count, n = settings.model, settings.sampling.draws, len(series.positions)
    model = model if prepared.seeks_outliers else _without_outliers(model)
    transforms, columns = prepared.transforms, prepared.terms.columns[:, :n]
    flat_knots = settings.preset == "textbook" and model.knots != "auto"

    # A search that weighs the outliers itself may take the last value for a new level, unless it is wild.
    recent = 0 if not lookback or (prepared.seeks_outliers and not is_wild(series.values)) else lookback
    layout = lay_out(series, columns, model, flat_knots, False, prepared.shifts, recent)
    noise, order = choose_noise(layout, model, prepared, rng)
    if order is not None and order.d == 2:
        layout = lay_out(series, columns, model, flat_knots, True, prepared.shifts)
    noise = affordable(noise, layout, prepared)
    is_large = len(noise.order) * layout.bytes_per_model(noise.ar_coefficients.shape[1]) > _LARGE_BYTES
    yield Stage.ALONE if is_large else Stage.EVIDENCE
    extra_squares = [each.extra_squares for each in (first, first.rival) if each is not None]
    problem = layout.problem(noise, transforms, prepared.values, prepared.variances, extra_squares)
    search_result = yield from search(problem.target, settings.sampling.method, n, count, rng)
    yield Stage.DRAWS

    n_estimated = int(search_result.counts.sum(axis=0).argmax()) if model.knots == "auto" else model.knots
    transform_index, sample = int(search_result.counts[:, n_estimated].argmax()), search_result.sample
    if len(transforms) > 1:
        sample = _subset(sample, sample.states[:, TRANSFORM] == transform_index)
    if transform_index and first.rival is not None:
        prepared = first.rival._replace(transforms=transforms, values=prepared.values)
    draws = given_count = draw(problem, sample, count, True, rng)
    if np.count_nonzero(search_result.counts[transform_index]) > 1:
        given_count = draw(problem, _subset(sample, sample.states[:, COUNT + KNOT] == n_estimated), count, True, rng)

    (season, effects), level, units = _mean_terms(prepared, draws), None, transforms[transform_index]
    if model.errors == "auto":
        yield Stage.LEVEL
        level = draw_level(problem, draws, prepared, transform_index, settings.output.level, rng)
        factor = mean_over_level(series, prepared, units, level, season[:n] + effects[:n])
        units = units.times(factor * (1.0 if closures is None else closures.open_share))
    posterior = Posterior(
        series=series,
        prepared=prepared,
        problem=problem,
        search_result=search_result,
        n_estimated=n_estimated,
        transform_index=transform_index,
        transform=transforms[transform_index],
        draws=draws,
        given_count=given_count,
        season=season,
        effects=effects,
        level=level,
        units=units,
        maximum=None,
        notes=_notes(series, prepared, closures) + layout.notes + cautions(search_result, problem.target, model),
        rng=rng,
        whole=whole,
        closures=closures,
        lookback=lookback,
    )
    if order is None or model.knots == "auto" or prepared.overdispersion is not None:
        return posterior
    return posterior._replace(maximum=_maximum(posterior, model, order, flat_knots))


@lru_cache(maxsize=4)
def _without_outliers(model: ModelSettings) -> ModelSettings:
    return model.model_copy(update={"outliers": False})


def _without_closures(series: Series, settings: Settings) -> tuple[Series, int, Closures | None]:
    """And the steps to forecast. The zeros stay if what is left could not be fitted."""
    model, horizon = settings.model, settings.forecast.horizon
    closures = find_closures(series, periods_of(series, model), horizon) if model.zeros == "auto" else None
    if closures is not None:
        rest, steps = open_part(series, closures, horizon)
        if screen(rest.values, settings) is None:
            return rest, steps, closures
    return series, horizon, None


def _notes(series: Series, prepared: Prepared, closures: Closures | None) -> list[str]:
    notes = list(prepared.notes)
    if closures is not None and closures.stopped:
        notes.append("it has stopped, so it is forecast as zero (see model.zeros)")
    if prepared.overdispersion is not None and (negative := np.count_nonzero(series.values < 0)):
        notes.append(f"{negative} negative count(s) were fitted as zero (see model.family)")
    return notes


def _subset(sample: WeightedSample, chosen: Bools) -> WeightedSample:
    return WeightedSample(sample.states, sample.weights * chosen)


def _mean_terms(prepared: Prepared, draws: Draws) -> tuple[Floats, Floats]:
    columns, first = prepared.terms.columns, len(prepared.terms.frequencies)
    season, effects = np.zeros((2, columns.shape[1]))
    if len(columns):
        means = draws.season.mean(axis=1)
        season, effects = means[:first] @ columns[:first], means[first:] @ columns[first:]
    return season, effects


def _maximum(posterior: Posterior, model: ModelSettings, order: Order, flat_knots: bool) -> Maximum | None:
    """With the user's weights, and not the pilot's. ARMA parameters are estimated only without any."""
    problem, prepared, best = posterior.problem, posterior.prepared, posterior.search_result.best
    is_same_model = flat_knots and not (model.jumps or model.outliers) and prepared.variances is prepared.given
    if best is not None and is_same_model and problem.target.evidence.null_rss.size == 1:
        return fit_state(problem, best, posterior.rng)  # The enumeration has already seen every sum of squares.
    if prepared.given is not None and order.p + order.q:
        return None
    plain, series = model.model_copy(update={"jumps": False, "outliers": False}), posterior.series
    try:
        layout = lay_out(series, prepared.terms.columns[:, : len(series.positions)], plain, True, order.d == 2)
    except Declined:
        return None
    knots = posterior.draws.knots.T
    likely = knots[~np.isin(knots, problem.design.fixed_knots)].reshape(len(knots), posterior.n_estimated)
    values = problem.series[posterior.transform_index]
    return maximum_likelihood(layout, order, posterior.transform, values, prepared.given, likely, posterior.rng)
