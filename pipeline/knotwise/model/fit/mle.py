"""The maximum-likelihood fit with a given number of knots and a given error order, without jumps or outliers."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.draws import Draws, draw
from knotwise.model.marginal.layout import Layout
from knotwise.model.marginal.problem import Problem
from knotwise.model.marginal.score import CHOSEN, WeightedSample
from knotwise.model.noise.arima.deviance import Order
from knotwise.model.noise.arima.likelihood import ArimaFit, maximise
from knotwise.model.noise.family import independent
from knotwise.model.noise.models import Arima, noise_models
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.exact.enumeration import enumerate_states
from knotwise.model.search.greedy import least_squares
from knotwise.model.search.search import enumeration_is_cheaper
from knotwise.model.terms.candidates import SLACK
from knotwise.model.terms.design import with_knots
from knotwise.model.terms.transform import Transform

_ARIMA_STARTS = 4


class Maximum(NamedTuple):
    fit: Draws
    """One draw, without noise."""
    squares: float
    coefficients: Floats
    """As in `NoiseModels`, for the one model."""


def fit_state(problem: Problem, state: Ints, rng: Rng) -> Maximum:
    """`problem` has flat priors, one scale and one error model."""
    fit = draw(problem, WeightedSample(state[None], np.ones(1)), 1, False, rng)
    return Maximum(fit, fit.sigma[0] ** 2 * problem.target.prior.degrees_of_freedom, problem.noise.coefficients[0])


def maximum_likelihood(
    layout: Layout,
    order: Order,
    transform: Transform,
    values: Floats,
    variances: Variances | None,
    likely: Floats,
    rng: Rng,
) -> Maximum | None:
    """`layout` has flat priors and only knots to place. `likely` holds positions to start from, shape (starts, knots).

    With ARMA parameters, their estimates and the knots are improved in turn until a placement comes round again.
    None where no placement can be told from the others' columns.
    """
    starts = np.searchsorted(layout.candidates.position, likely - SLACK)

    def place(noise: Arima) -> tuple[Problem, Ints]:
        models = independent() if order == (0, 0, 0) else noise_models([noise], np.zeros(1))
        problem = layout.problem(models, [transform], values[None], variances)
        if enumeration_is_cheaper(problem.target):
            return problem, enumerate_states(problem.target, 1, rng)[0].best
        return problem, least_squares(problem.target, np.unique(starts, axis=0), rng)

    noise = Arima(d=order.d)
    if order.p + order.q:
        fits: dict[tuple[int, ...], ArimaFit] = {}
        for start in starts[:: -(-len(starts) // _ARIMA_STARTS)]:
            while (key := tuple(sorted(start))) not in fits:
                design = with_knots(layout.design, layout.candidates.position[list(key)])
                fit = fits[key] = maximise(order, layout.design.time_index, design, values)
                start = place(Arima(fit.ar, order.d, fit.ma))[1][CHOSEN : CHOSEN + len(key)]
        best = max(fits.values(), key=lambda fit: -math.inf if math.isnan(fit.log_likelihood) else fit.log_likelihood)
        noise = Arima(best.ar, order.d, best.ma)
    problem, state = place(noise)
    return fit_state(problem, state, rng) if state[:CHOSEN].sum() == starts.shape[1] else None
