"""From a series to the Gaussian regression in which its changes are sought.

Three things may each be in proportion to the level, and are chosen apart: the season and the effects here, by the
pilot's transform, and then the noise and the trend in `scales.py`.
"""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.medians import upper_median
from knotwise.model.pilot.counts import Counts, look_like_counts
from knotwise.model.pilot.decomposition import Decomposition, start_regression
from knotwise.model.pilot.effects import list_effects
from knotwise.model.pilot.handover import ends_wildly, hand_over, usual_of_late
from knotwise.model.pilot.inspection import count_steps, given_variances, is_exact, precision, rounding
from knotwise.model.pilot.prepared import Prepared
from knotwise.model.pilot.robust import RobustLevel
from knotwise.model.pilot.scales import on_best_scale
from knotwise.model.pilot.spells import tamed
from knotwise.model.pilot.terms import choose_terms
from knotwise.model.stages import Stage, Staged
from knotwise.model.terms.series import Series, time_index_of
from knotwise.model.terms.transform import Transform, standardise

_SHORTEST = 24
"""Fewer observations say too little of the noise's size and tails."""
_NARROW = 1.6
"""Over so small a ratio of the greatest value to the least, the pilot would find the same under either transform."""
_FACTOR_PREFERENCE = 0.5
"""A season is a factor unless the data object by more log likelihood than this, for each observation. While the level
is steady they can hardly tell, and after a fall one that is added would reach below zero."""


def lookback_of(series: Series, settings: Settings) -> int:
    """Zero unless the level is free to wander. There are then no spells, and recent changes are no likelier."""
    is_free = settings.preset == "auto" and settings.model.errors == "auto"
    return settings.alerts.lookback(series.steps_per_year) * is_free


def prepare(series: Series, settings: Settings, horizon: int) -> Staged[Prepared]:
    model, automatic, n = settings.model, settings.preset == "auto", len(series.values)
    lookback = lookback_of(series, settings)
    if lookback and model.outliers and series.exposure is None and np.ptp(series.values[:-1]) > 0:
        series = series._replace(values=tamed(series.values))
    if _is_count(series, model):
        model = model.model_copy(update={"family": "count"})
        return (yield from _prepare_counts(series, model, horizon, automatic, lookback))
    rates = series.values if series.exposure is None else series.values / series.exposure[:n]
    transforms, standardised = standardise(rates, model.transform)
    steps = count_steps(series.values) if model.variance == "auto" else 0
    terms = choose_terms(series, model, standardised, horizon, automatic and not steps)
    given = given_variances(series, transforms[0])
    plain = Prepared(terms, transforms, standardised, given, given, None, shifts=steps, is_steps=steps > 0)
    robust = model.variance == "auto" and n >= _SHORTEST and not steps and not is_exact(series.positions, standardised)
    must_choose = series.standard_errors is not None and len(transforms) > 1  # Each has its own weights.
    if must_choose:
        plain = plain._replace(transforms=transforms[:1], values=standardised[:1])
    if n < 5 or not (robust or must_choose or any(not block.name.startswith("design") for block in terms.blocks)):
        if len(terms.frequencies) + len(terms.covariates) > len(terms.columns):
            plain = plain._replace(notes=("there are too few observations to estimate its events and regressors",))
        return _with_effects(plain, None, transforms[0], horizon)
    if lookback and model.transform == "none" and terms.blocks and series.standard_errors is None:
        transforms, standardised = standardise(rates, "auto")

    time_index, unit = time_index_of(series.positions), precision(rates)
    givens = [given_variances(series, transform) for transform in transforms]

    def start(i: int) -> Decomposition:
        level = RobustLevel(
            time_index, givens[i] or Variances.constant(n), rounded := rounding(rates, unit, transforms[i])
        )
        level.least_sigma = math.sqrt(upper_median(rounded)) if lookback and robust else 0.0
        return Decomposition(series, terms, standardised[i], level, start_regression(terms, level, givens[i] is None))

    def finish(i: int, pilot: Decomposition) -> Staged[tuple[Prepared, Floats]]:
        yield from pilot.refine(robust, automatic)
        yield Stage.HANDOVER
        return hand_over(pilot, transforms[i], givens[i], lookback, model.outliers and robust)

    may_skip_plain = lookback and len(transforms) > 1 and not (must_choose or terms.covariates)
    if may_skip_plain and rates.max() < _NARROW * rates.min():
        transforms, standardised, givens = transforms[1:], standardised[1:], givens[1:]
    yield Stage.FIRST_PILOT
    pilots = [start(i) for i in range(len(transforms))]
    for i in reversed(range(0 if lookback or must_choose else len(pilots))):
        found, _ = yield from finish(i, pilot := pilots[i].copy())
        if found.adjustment is None and found.variances is givens[i]:  # The search then weighs the transforms.
            return _with_effects(plain._replace(shifts=found.shifts), pilot, transforms[i], horizon)
    best = _likeliest(pilots, transforms, bool(lookback))
    found, level = yield from finish(best, pilots[best])
    if lookback:
        yield Stage.SCALES
        found = found._replace(seeks_outliers=not robust or ends_wildly(found))
        found = on_best_scale(found, level, series, model, lookback)
    return _with_effects(found, pilots[best], transforms[best], horizon)


def _is_count(series: Series, model: ModelSettings) -> bool:
    if model.family != "auto" or model.transform == "none" or series.standard_errors is not None:
        return model.family == "count"
    return look_like_counts(series.values, series.exposure is not None, bool(series.closed_periods))


def _likeliest(pilots: list[Decomposition], transforms: list[Transform], prefers_factors: bool) -> int:
    if len(pilots) == 1:
        return 0
    n = pilots[0].n
    plain, log = (pilots[i].log_likelihood() - (n - 1) * transforms[i].log_stretch for i in range(2))
    if prefers_factors and (ridge := pilots[1].ridge) is not None:  # As far as the calendar outweighs the rest.
        noise = np.median((pilots[1].smoothed.innovations / pilots[1].smoothed.inverse_sd) ** 2) / 0.45
        others = ridge.predict(ridge.where("covariate"))[:n]
        log += (
            _FACTOR_PREFERENCE
            * n
            * max(1 - (noise / 4 + others.var()) / ((pilots[1].fitted - others).var() + 1e-300), 0.0)
        )
    return int(log > plain)


def _prepare_counts(
    series: Series, model: ModelSettings, horizon: int, automatic: bool, lookback: int
) -> Staged[Prepared]:
    n = len(series.values)
    exposure = np.ones(n) if series.exposure is None else series.exposure[:n]
    values = np.maximum(series.values, 0.0)
    origin = float(values.sum() / exposure.sum())
    weights = np.ones(n) if series.weights is None else series.weights / np.median(series.weights)
    counts, robust = Counts(values, exposure * origin, weights), model.variance == "auto" and n >= _SHORTEST
    values, transform = counts.working_response(), Transform(True, origin, 1.0, math.log(origin), 1e-13, True)
    terms = choose_terms(series, model, values[None], horizon, automatic)
    variances, least_variance = counts.variances()
    level = RobustLevel(time_index_of(series.positions), variances, np.zeros(n))
    level.least_variance = least_variance
    pilot = Decomposition(series, terms, values, level, start_regression(terms, level, False), counts)
    yield from pilot.refine(robust, automatic)
    yield Stage.HANDOVER
    pilot.values = counts.working_response()
    prepared, _ = hand_over(pilot, transform, level.given, lookback, model.outliers and robust)
    centre = counts.log_rate - (pilot.values - prepared.values[0] if lookback else pilot.fitted)
    prepared = prepared._replace(given=None, overdispersion=counts.recent_overdispersion(), linearised_at=centre)
    if lookback:
        prepared = prepared._replace(seeks_outliers=not robust or ends_wildly(prepared))
        if counts.is_sparse.mean() < 0.5:
            yield Stage.SCALES
            prepared = on_best_scale(prepared, centre, series, model, lookback)
    return _with_effects(prepared, pilot, transform, horizon)


def _with_effects(prepared: Prepared, pilot: Decomposition | None, transform: Transform, horizon: int) -> Prepared:
    """`transform` is the pilot's."""
    if prepared.rival is not None:
        prepared = prepared._replace(rival=_with_effects(prepared.rival, pilot, transform, horizon))
    if prepared.future is None and prepared.given is not None:
        future = Variances(np.full(horizon, usual_of_late(prepared.given)), np.zeros(horizon))
        prepared = prepared._replace(future=future)
    if not any(block.is_effect for block in prepared.terms.blocks):
        return prepared
    effects = list_effects(prepared.terms, prepared.values.shape[1], pilot, transform.unit)
    return prepared._replace(effect_sizes=tuple(effects))
