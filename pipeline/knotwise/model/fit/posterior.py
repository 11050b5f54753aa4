"""Fit one series: arrays and settings in, the posterior out."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.draws.draws import Draws, draw
from knotwise.model.draws.level import draw_levels, thin
from knotwise.model.fit.cautions import cautions
from knotwise.model.fit.mle import Maximum, fit_state, maximum_likelihood
from knotwise.model.fit.noise_choice import affordable, choose_noise
from knotwise.model.marginal.layout import lay_out
from knotwise.model.marginal.problem import Problem
from knotwise.model.marginal.score import COUNT, TRANSFORM, WeightedSample
from knotwise.model.noise.arima.deviance import Order
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.random_numbers import Rng, seeded_rng
from knotwise.model.search.search import SearchResult, search
from knotwise.model.terms.candidates import KNOT
from knotwise.model.terms.design import Design
from knotwise.model.terms.season import choose_harmonics
from knotwise.model.terms.series import Declined, Series
from knotwise.model.terms.transform import Transform, standardise


class Posterior(NamedTuple):
    series: Series
    problem: Problem
    search_result: SearchResult
    """Probabilities, averaged over the scales."""
    frequencies: Floats
    """Of the seasonal columns, in cycles per step."""
    n_estimated: int
    """The most probable number of knots, without the fixed ones."""
    transform_index: int
    transform: Transform
    """The most probable, given that number. All draws are on it."""
    draws: Draws
    """Averaged over the number of knots."""
    given_count: Draws
    """Given the most probable number."""
    season: Floats
    """The mean of `draws` at each observation, on the standardised scale."""
    level: Floats | None
    """Draws of the line, its jumps and the noise's persistent part, shape (observations, draws), from `thin(draws)`.
    None with named errors, where the level is the line."""
    maximum: Maximum | None
    notes: list[str]
    rng: Rng
    """Where the series' random numbers go on."""


def infer(series: Series, settings: Settings) -> Posterior:
    """The series must have passed screening. Raises `Declined` if the settings ask more of it than it can give."""
    model, count = settings.model, settings.sampling.draws
    rng = seeded_rng(settings.sampling.seed, series.key)
    transforms, standardised = standardise(series.values, model.transform)
    frequencies = _frequencies(series, model, standardised)
    flat_knots = settings.preset == "textbook" and model.knots != "auto"

    layout = lay_out(series, frequencies, model, flat_knots, drifting=False)
    noise, order = choose_noise(layout, model, transforms, standardised, rng)
    drifting = order is not None and order.d == 2
    if drifting:
        layout = lay_out(series, frequencies, model, flat_knots, drifting)
    problem = layout.problem(affordable(noise, layout, transforms, standardised), transforms, standardised)
    search_result = search(problem.target, settings.sampling.method, len(series.positions), count, rng)

    n_estimated = int(search_result.counts.sum(axis=0).argmax()) if model.knots == "auto" else model.knots
    transform_index = int(search_result.counts[:, n_estimated].argmax())
    sample = (
        search_result.sample
        if len(transforms) == 1
        else _subset(search_result.sample, search_result.sample.states[:, TRANSFORM] == transform_index)
    )
    draws = given_count = draw(problem, sample, count, True, rng)
    if np.count_nonzero(search_result.counts[transform_index]) > 1:
        sample = _subset(sample, sample.states[:, COUNT + KNOT] == n_estimated)
        given_count = draw(problem, sample, count, True, rng)

    posterior = Posterior(
        series=series,
        problem=problem,
        search_result=search_result,
        frequencies=frequencies,
        n_estimated=n_estimated,
        transform_index=transform_index,
        transform=transforms[transform_index],
        draws=draws,
        given_count=given_count,
        season=_mean_season(draws, layout.design),
        level=None,
        maximum=None,
        notes=layout.notes + cautions(search_result, problem.target, model),
        rng=rng,
    )
    if model.errors == "auto":
        design, n = layout.design, len(series.positions)
        columns = design.columns[design.rows[len(design.rows) - len(draws.season) :]]
        steps = design.positions, design.time_index
        level = draw_levels(
            thin(draws, n), standardised[transform_index], columns, steps, problem.noise, Variances.constant(n), rng
        )
        return posterior._replace(level=level)
    if order is None or model.knots == "auto":
        return posterior
    return posterior._replace(maximum=_maximum(posterior, model, order, flat_knots))


def _frequencies(series: Series, model: ModelSettings, standardised: Floats) -> Floats:
    """The same on both scales, since flat priors cannot compare different numbers of columns."""
    periods = (
        series.periods if model.seasonality == "auto" else () if model.seasonality == "none" else model.seasonality
    )
    if not periods:
        return np.empty(0)
    forced = model.seasonality != "auto"
    found = choose_harmonics(series.positions, standardised[-1], periods, forced)
    if len(found) and len(standardised) > 1:  # The log shows any season, but the plain scale may show more of it.
        return max(found, choose_harmonics(series.positions, standardised[0], periods, forced), key=len)
    return found


def _subset(sample: WeightedSample, chosen: Bools) -> WeightedSample:
    return WeightedSample(sample.states, sample.weights * chosen)


def _mean_season(draws: Draws, design: Design) -> Floats:
    if not len(draws.season):
        return np.zeros(len(design.positions))
    return np.asarray(draws.season.mean(axis=1) @ design.columns[design.rows[-len(draws.season) :]])


def _maximum(posterior: Posterior, model: ModelSettings, order: Order, flat_knots: bool) -> Maximum | None:
    problem, best = posterior.problem, posterior.search_result.best
    knots_only = not (model.jumps or model.outliers)
    if best is not None and flat_knots and knots_only and problem.target.evidence.null_rss.size == 1:
        return fit_state(problem, best, posterior.rng)  # The enumeration has already seen every sum of squares.
    plain = model.model_copy(update={"jumps": False, "outliers": False})
    try:
        layout = lay_out(posterior.series, posterior.frequencies, plain, True, drifting=order.d == 2)
    except Declined:
        return None
    knots = posterior.draws.knots.T
    likely = knots[~np.isin(knots, problem.design.fixed_knots)].reshape(len(knots), posterior.n_estimated)
    values = problem.series[posterior.transform_index]
    return maximum_likelihood(layout, order, posterior.transform, values, likely, posterior.rng)
