"""The maximum-likelihood fit with a given number of knots and a given error order, without jumps or outliers."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import SLACK
from knotwise.model.design import with_knots
from knotwise.model.draws import Draws, draw
from knotwise.model.enumeration import enumerate_states
from knotwise.model.errors.deviance import Order
from knotwise.model.errors.family import independent
from knotwise.model.errors.likelihood import ArimaFit, maximise
from knotwise.model.errors.models import Arima, error_models
from knotwise.model.greedy import least_squares
from knotwise.model.layout import Layout
from knotwise.model.problem import Problem
from knotwise.model.scale import Scale
from knotwise.model.score import CHOSEN, Pool
from knotwise.model.search import enumeration_is_cheaper
from knotwise.model.stream import Stream

_ARIMA_STARTS = 4


class Maximum(NamedTuple):
    fit: Draws
    """One draw, without noise."""
    squares: float
    coefficients: Floats
    """As in `ErrorModels`, for the one model."""


def fit_state(problem: Problem, state: Ints, stream: Stream) -> Maximum:
    """`problem` has flat priors, one scale and one error model."""
    fit = draw(problem, Pool(state[None], np.ones(1)), 1, False, stream)
    return Maximum(fit, fit.sigma[0] ** 2 * problem.target.prior.freedom, problem.errors.coefficients[0])


def maximum_likelihood(
    layout: Layout, order: Order, scale: Scale, values: Floats, likely: Floats, stream: Stream
) -> Maximum | None:
    """`layout` has flat priors and only knots to place. `likely` holds positions to start from, shape (starts, knots).

    With ARMA parameters, their estimates and the knots are improved in turn until a placement comes round again.
    None where no placement can be told from the others' columns.
    """
    starts = np.searchsorted(layout.candidates.position, likely - SLACK)

    def place(errors: Arima) -> tuple[Problem, Ints]:
        models = independent() if order == (0, 0, 0) else error_models([errors], np.zeros(1))
        problem = layout.problem(models, [scale], values[None])
        if enumeration_is_cheaper(problem.target):
            return problem, enumerate_states(problem.target, 1, stream)[0].best
        return problem, least_squares(problem.target, np.unique(starts, axis=0), stream)

    errors = Arima(d=order.d)
    if order.p + order.q:
        fits: dict[tuple[int, ...], ArimaFit] = {}
        for start in starts[:: -(-len(starts) // _ARIMA_STARTS)]:
            while (key := tuple(sorted(start))) not in fits:
                design = with_knots(layout.design, layout.candidates.position[list(key)])
                fit = fits[key] = maximise(order, layout.design.lattice, design, values)
                start = place(Arima(fit.ar, order.d, fit.ma))[1][CHOSEN : CHOSEN + len(key)]
        best = max(fits.values(), key=lambda fit: -math.inf if math.isnan(fit.log_likelihood) else fit.log_likelihood)
        errors = Arima(best.ar, order.d, best.ma)
    problem, state = place(errors)
    return fit_state(problem, state, stream) if state[:CHOSEN].sum() == starts.shape[1] else None
