"""From a series to the Gaussian regression in which its changes are sought.

A series that the pilot finds nothing special in goes through as it is, under both transforms and with one σ.
"""

import math

import numpy as np

from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.counts import Counts, look_like_counts
from knotwise.model.pilot.decomposition import (
    Decomposition,
    start_regression,
    usual_of_late,
)
from knotwise.model.pilot.effects import list_effects
from knotwise.model.pilot.inspection import count_steps, given_variances, is_exact, precision, rounding
from knotwise.model.pilot.prepared import Prepared, from_pilot
from knotwise.model.pilot.robust import RobustLevel
from knotwise.model.pilot.terms import LONG, choose_terms
from knotwise.model.terms.series import Series, time_index_of
from knotwise.model.terms.transform import Transform, standardise

_SHORTEST = 24
"""Fewer observations say too little of the noise's size and tails."""
_LARGE_SEASON, _LOG_PREFERENCE = 0.15, 0.1
"""A large season, in logs, is taken as a factor unless the data object by more log likelihood than this, for each
observation. While the level is steady they can hardly tell, and after a fall an additive one would reach below zero."""


def prepare(series: Series, settings: Settings, horizon: int) -> Prepared:
    model, automatic, values, n = settings.model, settings.preset == "auto", series.values, len(series.values)
    if _is_count(series, model):
        return _prepare_counts(series, model.model_copy(update={"family": "count"}), horizon, automatic)
    rates = values if series.exposure is None else values / series.exposure[:n]
    transforms, standardised = standardise(rates, model.transform)
    steps = count_steps(values) if model.variance == "auto" else 0
    terms = choose_terms(series, model, standardised, horizon, automatic and not steps)
    given = [given_variances(series, transform) for transform in transforms]
    plain = Prepared(terms, transforms, standardised, given[0], given[0], None, is_steps=steps > 0, shifts=steps)
    robust = model.variance == "auto" and n >= _SHORTEST and not steps and not is_exact(series.positions, standardised)
    if series.standard_errors is not None:  # Each transform has its own weights, so the search cannot compare them.
        plain = plain._replace(transforms=transforms[:1], values=standardised[:1])
    must_choose = len(plain.transforms) < len(transforms)
    if n < 5 or not (robust or must_choose or any(not block.name.startswith("design") for block in terms.blocks)):
        return _with_effects(plain, None, horizon)

    time_index, unit = time_index_of(series.positions), precision(rates)

    def start(i: int) -> Decomposition:
        level = RobustLevel(time_index, given[i] or Variances.constant(n), rounding(rates, unit, transforms[i]))
        return Decomposition(series, terms, standardised[i], level, start_regression(terms, level, given[i] is None))

    def finish(i: int, pilot: Decomposition) -> tuple[Prepared, bool]:
        """And whether it found anything that the search could not handle by itself."""
        pilot.refine(robust, automatic)
        found = from_pilot(pilot, transforms[i], given[i], horizon, model.outliers)
        is_special = (
            must_choose or found.season is not None or found.effects is not None or found.variances is not given[i]
        )
        found = (found if is_special else plain)._replace(shifts=max(found.shifts, steps), is_steps=steps > 0)
        return _with_effects(found, pilot, horizon), is_special

    pilots = {i: start(i) for i in reversed(range(len(transforms)))} if n > LONG else {}
    if n > LONG:
        best = _likeliest(pilots, transforms)
        return finish(best, pilots[best])[0]
    # If a short series is plain under either transform, the search is the better judge between them.
    results = {}
    for i in reversed(range(len(transforms))):
        pilots[i] = start(i)
        results[i], is_special = finish(i, pilots[i].copy())
        if not is_special:
            return results[i]
    return results[_likeliest(pilots, transforms)]


def _is_count(series: Series, model: ModelSettings) -> bool:
    if model.family != "auto" or model.transform == "none" or series.standard_errors is not None:
        return model.family == "count"
    return look_like_counts(series.values, series.exposure is not None)


def _likeliest(pilots: dict[int, Decomposition], transforms: list[Transform]) -> int:
    if len(pilots) == 1:
        return 0
    n = pilots[0].n
    plain, log = (pilots[i].log_likelihood() - (n - 1) * transforms[i].log_stretch for i in range(2))
    if n > LONG and transforms[1].unit * pilots[1].fitted.std() > _LARGE_SEASON:
        log += _LOG_PREFERENCE * n
    return int(log > plain)


def _prepare_counts(series: Series, model: ModelSettings, horizon: int, automatic: bool) -> Prepared:
    n = len(series.values)
    exposure = np.ones(n) if series.exposure is None else series.exposure[:n]
    values = np.maximum(series.values, 0.0)
    origin = float(values.sum() / exposure.sum())
    weights = np.ones(n) if series.weights is None else series.weights / np.median(series.weights)
    counts = Counts(values, exposure * origin, weights)
    values = counts.working_response()
    terms = choose_terms(series, model, values[None], horizon, automatic)
    variances, least_variance = counts.variances()
    level = RobustLevel(time_index_of(series.positions), variances, np.zeros(n))
    level.least_variance = least_variance
    pilot = Decomposition(series, terms, values, level, start_regression(terms, level, False), counts)
    pilot.refine(model.variance == "auto" and n >= _SHORTEST, automatic)
    pilot.values = counts.working_response()
    prepared = from_pilot(
        pilot, Transform(True, origin, 1.0, math.log(origin), 1e-13, True), level.given, horizon, model.outliers
    )
    centre = counts.log_rate - pilot.fitted
    if prepared.season is not None:  # So that the trend is the mean count, of which an epidemic's log says little.
        excess = math.log(np.mean(np.exp(prepared.season[:n])))
        prepared, centre = (
            prepared._replace(season=prepared.season - excess, values=prepared.values + excess),
            centre + excess,
        )
    missing = max(n * level.least_variance - float(pilot.smoothed.innovations @ pilot.smoothed.innovations), 0.0)
    return _with_effects(
        prepared._replace(
            given=None,
            overdispersion=counts.recent_overdispersion(),
            extra_squares=missing,
            linearised_at=centre,
        ),
        pilot,
        horizon,
    )


def _with_effects(prepared: Prepared, pilot: Decomposition | None, horizon: int) -> Prepared:
    if prepared.future is None and prepared.given is not None:
        prepared = prepared._replace(
            future=Variances(np.full(horizon, usual_of_late(prepared.given)), np.zeros(horizon))
        )
    if not any(block.is_effect for block in prepared.terms.blocks):
        return prepared
    return prepared._replace(effect_sizes=tuple(list_effects(prepared.terms, prepared.values.shape[1], pilot)))
