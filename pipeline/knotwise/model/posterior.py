"""Fit one series: arrays and settings in, the posterior out."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.candidates import KNOT
from knotwise.model.cautions import cautions
from knotwise.model.design import Design
from knotwise.model.draws import Draws, draw
from knotwise.model.errors.choice import affordable, choose_errors
from knotwise.model.errors.deviance import Order
from knotwise.model.layout import lay_out
from knotwise.model.mle import Maximum, fit_state, maximum_likelihood
from knotwise.model.problem import Problem
from knotwise.model.scale import Scale, standardise
from knotwise.model.score import COUNT, SCALE, Pool
from knotwise.model.search import Findings, search
from knotwise.model.season import choose_harmonics
from knotwise.model.series import Declined, Series
from knotwise.model.stream import Stream, open_stream


class Posterior(NamedTuple):
    series: Series
    problem: Problem
    findings: Findings
    """Probabilities, averaged over the scales."""
    frequencies: Floats
    """Of the seasonal columns, in cycles per step."""
    n_estimated: int
    """The most probable number of knots, without the fixed ones."""
    scale_index: int
    scale: Scale
    """The most probable, given that number. All draws are on it."""
    draws: Draws
    """Averaged over the number of knots."""
    given_count: Draws
    """Given the most probable number."""
    season: Floats
    """The mean of `draws` at each observation, on the standardised scale."""
    maximum: Maximum | None
    notes: list[str]
    stream: Stream
    """Where the series' random numbers go on."""


def infer(series: Series, settings: Settings) -> Posterior:
    """The series must have passed screening. Raises `Declined` if the settings ask more of it than it can give."""
    model, count = settings.model, settings.sampling.draws
    stream = open_stream(settings.sampling.seed, series.key)
    scales, standardised = standardise(series.values, model.transform)
    frequencies = _frequencies(series, model, standardised)
    flat_knots = settings.preset == "textbook" and model.knots != "auto"

    layout = lay_out(series, frequencies, model, flat_knots, drifting=False)
    errors, order = choose_errors(layout, model, scales, standardised, stream)
    drifting = order is not None and order.d == 2
    if drifting:
        layout = lay_out(series, frequencies, model, flat_knots, drifting)
    problem = layout.problem(affordable(errors, layout, scales, standardised), scales, standardised)
    findings = search(problem.target, settings.sampling.method, len(series.positions), count, stream)

    n_estimated = int(findings.counts.sum(axis=0).argmax()) if model.knots == "auto" else model.knots
    scale_index = int(findings.counts[:, n_estimated].argmax())
    pool = findings.pool if len(scales) == 1 else _subset(findings.pool, findings.pool.states[:, SCALE] == scale_index)
    draws = given_count = draw(problem, pool, count, True, stream)
    if np.count_nonzero(findings.counts[scale_index]) > 1:
        pool = _subset(pool, pool.states[:, COUNT + KNOT] == n_estimated)
        given_count = draw(problem, pool, count, True, stream)

    posterior = Posterior(
        series=series,
        problem=problem,
        findings=findings,
        frequencies=frequencies,
        n_estimated=n_estimated,
        scale_index=scale_index,
        scale=scales[scale_index],
        draws=draws,
        given_count=given_count,
        season=_mean_season(draws, layout.design),
        maximum=None,
        notes=layout.notes + cautions(findings, problem.target, model),
        stream=stream,
    )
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


def _subset(pool: Pool, chosen: Bools) -> Pool:
    return Pool(pool.states, pool.weights * chosen)


def _mean_season(draws: Draws, design: Design) -> Floats:
    if not len(draws.season):
        return np.zeros(len(design.positions))
    return np.asarray(draws.season.mean(axis=1) @ design.columns[design.rows[-len(draws.season) :]])


def _maximum(posterior: Posterior, model: ModelSettings, order: Order, flat_knots: bool) -> Maximum | None:
    problem, best = posterior.problem, posterior.findings.best
    knots_only = not (model.jumps or model.outliers)
    if best is not None and flat_knots and knots_only and problem.target.evidence.total.size == 1:
        return fit_state(problem, best, posterior.stream)  # The enumeration has already seen every sum of squares.
    plain = model.model_copy(update={"jumps": False, "outliers": False})
    try:
        layout = lay_out(posterior.series, posterior.frequencies, plain, True, drifting=order.d == 2)
    except Declined:
        return None
    knots = posterior.draws.knots.T
    likely = knots[~np.isin(knots, problem.design.fixed_knots)].reshape(len(knots), posterior.n_estimated)
    values = problem.series[posterior.scale_index]
    return maximum_likelihood(layout, order, posterior.scale, values, likely, posterior.stream)
