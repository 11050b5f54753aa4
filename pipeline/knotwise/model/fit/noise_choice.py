"""From the `errors` setting to the list of error models for one series."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ModelSettings
from knotwise.model.marginal.layout import Layout
from knotwise.model.marginal.score import CHOSEN, COUNT, TRANSFORM
from knotwise.model.noise.arima.deviance import Order
from knotwise.model.noise.arima.quadrature import quadrature
from knotwise.model.noise.arima.selection import choose_order
from knotwise.model.noise.comparison import log_likelihoods
from knotwise.model.noise.family import family, independent
from knotwise.model.noise.models import Arima, NoiseModels, noise_models
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.random_numbers import Rng, numpy_generator
from knotwise.model.pilot.prepared import Prepared
from knotwise.model.search.greedy import climb
from knotwise.model.search.search import search
from knotwise.model.stages import complete
from knotwise.model.terms.candidates import JUMP, KNOT
from knotwise.model.terms.design import steps, with_knots
from knotwise.model.terms.series import Declined

_MOST_BYTES, _FEWEST_MODELS = 250e6, 4
_TRIAL_DRAWS, _TRIAL_DESIGNS = 200, 3
_LONGEST_WITH_ALL = 200
_WINDOWS, _KEPT, _HOPELESS = (6, 25), (4, 2, 2), 25.0
"""The moving averages' windows, as parts of the series; how many models each view keeps, the series itself first; and
the gap in log likelihood at which it keeps fewer."""


def stated_order(model: ModelSettings) -> Order | None:
    """None where the data decide."""
    if isinstance(model.errors, tuple):
        return Order(*model.errors)
    return {"iid": Order(0, 0, 0), "ar1": Order(1, 0, 0)}.get(model.errors)


def choose_noise(
    layout: Layout, model: ModelSettings, prepared: Prepared, rng: Rng
) -> tuple[NoiseModels, Order | None]:
    """The models, and their order if they share one. `layout` need not yet allow for that order's drift."""
    order = stated_order(model)
    if order == (0, 0, 0):
        return independent(), order
    if model.errors == "auto":
        return plausible_family(family(), layout, prepared), None
    if order is not None:
        n, parameters = len(layout.design.positions), order.p + order.q + max(order.d - 1, 0)
        if layout.prior.degrees_of_freedom <= parameters:
            raise Declined("too_short", f"{n} observations are too few for this trend with ARIMA{tuple(order)} errors")
        if order.p + order.q == 0:
            return noise_models([Arima(d=order.d)], np.zeros(1)), order
    designs, values = _trial_fit(layout, prepared, rng)
    time_index = layout.design.time_index
    order = order or choose_order(time_index, designs[0], values)
    ar, ma, log_weight = quadrature(order, time_index, designs, values, numpy_generator(rng))
    return noise_models([Arima(a, order.d, m) for a, m in zip(ar, ma, strict=True)], log_weight), order


def affordable(noise: NoiseModels, layout: Layout, prepared: Prepared) -> NoiseModels:
    """All the models or, for a series so long that they would not fit in memory, those that explain it best.

    By that length the others have next to no probability.
    """
    room = max(int(_MOST_BYTES / layout.bytes_per_model(noise.ar_coefficients.shape[1])), _FEWEST_MODELS)
    if len(noise.order) <= room:
        return noise
    singly = (
        layout.problem(noise.one(i), prepared.transforms, prepared.values, prepared.variances)
        for i in range(len(noise.order))
    )
    scores = np.array([climb(problem.target) for problem in singly])
    return noise.take(np.sort(np.argsort(-scores)[:room]))


def plausible_family(noise: NoiseModels, layout: Layout, prepared: Prepared) -> NoiseModels:
    """For a long series, the members that suit it as it is, or once a flexible trend is taken out, as knots would do.

    The search could only confirm that the others are out of the question.
    """
    design, n = layout.design, len(layout.design.positions)
    if prepared.is_steps:
        return noise.one(0)
    if n <= _LONGEST_WITH_ALL:
        return noise
    variances, scores = prepared.variances or Variances.constant(n), []
    for i, (values, transform) in enumerate(zip(prepared.values, prepared.transforms, strict=True)):
        own = prepared.rival if i and prepared.rival else prepared
        if len(prepared.terms.columns):
            columns = np.diff(design.columns)
            values = values - np.linalg.lstsq(columns.T, np.diff(values))[0] @ design.columns
        if own.shifted is not None:
            values = values - own.shifted
        cleaned = values if own.additive_noise is None else values - own.additive_noise
        views = [values, *(values - _moving_average(cleaned, n // parts) for parts in _WINDOWS)]
        found = [log_likelihoods(noise, variances, design.time_index, view) for view in views]
        scores.append(np.array(found) + noise.log_weight - n * transform.log_stretch)
    best = np.max(scores, axis=0)
    order = np.argsort(-best, axis=1)
    kept = {
        int(model)
        for view, count in enumerate(_KEPT)
        for model in order[view, :count]
        if best[view, model] > best[view].max() - _HOPELESS
    }
    return noise.take(np.array(sorted(kept)))


def _moving_average(values: Floats, width: int) -> Floats:
    """Centred. The series is continued by point reflection, which a line survives."""
    half = max(width // 2, 1)
    sums = np.pad(values, (half + 1, half), "reflect", reflect_type="odd").cumsum()
    return np.asarray((sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (2 * half + 1))


def _trial_fit(layout: Layout, prepared: Prepared, rng: Rng) -> tuple[list[Floats], Floats]:
    """A few likely designs, the likeliest first, and the series on their scale, from a fit under the whole family."""
    design, candidates = layout.design, layout.candidates
    transforms, series = prepared.transforms, prepared.values
    if not layout.prior.most.any() and len(transforms) == 1:
        return [with_knots(design, np.empty(0))], series[0]
    target = layout.problem(
        affordable(plausible_family(family(False), layout, prepared), layout, prepared),
        transforms,
        series,
        prepared.variances,
    ).target
    search_result = complete(search(target, "auto", len(design.positions), _TRIAL_DRAWS, rng))
    transform = int(search_result.counts.sum(axis=1).argmax())
    weights: dict[tuple[int, ...], float] = {}
    for state, weight in zip(search_result.sample.states.tolist(), search_result.sample.weights, strict=True):
        if state[TRANSFORM] == transform:
            chosen = tuple(sorted(state[CHOSEN : CHOSEN + sum(state[COUNT:CHOSEN])]))
            weights[chosen] = weights.get(chosen, 0.0) + weight
    designs = []
    for chosen in sorted(weights, key=weights.__getitem__, reverse=True)[:_TRIAL_DESIGNS]:
        kind, start = candidates.kind[list(chosen)], candidates.right_start[list(chosen)]
        n, knots = len(design.positions), candidates.position[list(chosen)][kind == KNOT]
        spikes = steps(start[kind > JUMP], n) - steps(start[kind > JUMP] + 1, n)
        designs.append(np.vstack([with_knots(design, knots), steps(start[kind == JUMP], n), spikes]))
    return designs, series[transform]
