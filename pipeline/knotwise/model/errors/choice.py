"""From the `errors` setting to the list of error models for one series."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ModelSettings
from knotwise.model.candidates import JUMP, KNOT
from knotwise.model.design import steps, with_knots
from knotwise.model.errors.deviance import Order
from knotwise.model.errors.family import family, independent
from knotwise.model.errors.models import Arima, ErrorModels, error_models
from knotwise.model.errors.quadrature import quadrature
from knotwise.model.errors.selection import choose_order
from knotwise.model.greedy import climb
from knotwise.model.layout import Layout
from knotwise.model.scale import Scale
from knotwise.model.score import CHOSEN, COUNT, SCALE
from knotwise.model.search import search
from knotwise.model.series import Declined
from knotwise.model.stream import Stream, numpy_generator

_MOST_BYTES, _FEWEST_MODELS = 250e6, 4
_PILOT_DRAWS, _PILOT_DESIGNS = 200, 3


def stated_order(model: ModelSettings) -> Order | None:
    """None where the data decide."""
    if isinstance(model.errors, tuple):
        return Order(*model.errors)
    return {"iid": Order(0, 0, 0), "ar1": Order(1, 0, 0)}.get(model.errors)


def choose_errors(
    layout: Layout, model: ModelSettings, scales: list[Scale], series: Floats, stream: Stream
) -> tuple[ErrorModels, Order | None]:
    """The models, and their order if they share one. `layout` need not yet allow for that order's drift."""
    order = stated_order(model)
    if order == (0, 0, 0):
        return independent(), order
    if model.errors == "auto":
        return family(), None
    if order is not None:
        n, parameters = len(layout.design.positions), order.p + order.q + max(order.d - 1, 0)
        if layout.prior.freedom <= parameters:
            raise Declined("too_short", f"{n} observations are too few for this trend with ARIMA{tuple(order)} errors")
        if order.p + order.q == 0:
            return error_models([Arima(d=order.d)], np.zeros(1)), order
    designs, values = _pilot(layout, scales, series, stream)
    lattice = layout.design.lattice
    order = order or choose_order(lattice, designs[0], values)
    ar, ma, log_weight = quadrature(order, lattice, designs, values, numpy_generator(stream))
    return error_models([Arima(a, order.d, m) for a, m in zip(ar, ma, strict=True)], log_weight), order


def affordable(errors: ErrorModels, layout: Layout, scales: list[Scale], series: Floats) -> ErrorModels:
    """All the models or, for a series so long that they would not fit in memory, those that explain it best.

    By that length the others have next to no probability.
    """
    room = max(int(_MOST_BYTES / layout.bytes_per_model(errors.feedback.shape[1])), _FEWEST_MODELS)
    if len(errors.order) <= room:
        return errors
    singly = (layout.problem(errors.take(np.array([i])), scales, series) for i in range(len(errors.order)))
    scores = np.array([climb(problem.target) for problem in singly])
    return errors.take(np.sort(np.argsort(-scores)[:room]))


def _pilot(layout: Layout, scales: list[Scale], series: Floats, stream: Stream) -> tuple[list[Floats], Floats]:
    """A few likely designs, the likeliest first, and the series on their scale, from a fit under the whole family."""
    design, candidates = layout.design, layout.candidates
    if not layout.prior.most.any() and len(scales) == 1:
        return [with_knots(design, np.empty(0))], series[0]
    target = layout.problem(affordable(family(), layout, scales, series), scales, series).target
    findings = search(target, "auto", len(design.positions), _PILOT_DRAWS, stream)
    scale = int(findings.counts.sum(axis=1).argmax())
    weights: dict[tuple[int, ...], float] = {}
    for state, weight in zip(findings.pool.states.tolist(), findings.pool.weights, strict=True):
        if state[SCALE] == scale:
            chosen = tuple(sorted(state[CHOSEN : CHOSEN + sum(state[COUNT:CHOSEN])]))
            weights[chosen] = weights.get(chosen, 0.0) + weight
    designs = []
    for chosen in sorted(weights, key=weights.__getitem__, reverse=True)[:_PILOT_DESIGNS]:
        kind, start = candidates.kind[list(chosen)], candidates.right_start[list(chosen)]
        n, knots = len(design.positions), candidates.position[list(chosen)][kind == KNOT]
        spikes = steps(start[kind > JUMP], n) - steps(start[kind > JUMP] + 1, n)
        designs.append(np.vstack([with_knots(design, knots), steps(start[kind == JUMP], n), spikes]))
    return designs, series[scale]
