"""From a series to the Gaussian regression in which its changes are sought.

A series that the pilot finds nothing special in goes through as it is, under both transforms and with one σ.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.counts import Counts, look_like_counts
from knotwise.model.pilot.decomposition import (
    CLEAR_OUTLIER,
    FEW_OUTLIERS,
    Decomposition,
    start_regression,
    usual_of_late,
)
from knotwise.model.pilot.effects import Effect, list_effects
from knotwise.model.pilot.robust import RobustLevel
from knotwise.model.pilot.terms import LONG, Terms, choose_terms
from knotwise.model.terms.series import Series, time_index_of
from knotwise.model.terms.transform import Transform, standardise

_SHORTEST = 24
"""Fewer observations say too little of the noise's size and tails."""
_UNDECIDED = 3
"""The last observations may be outliers or a new level, which is for the search to weigh."""
_LARGE_SEASON, _LOG_PREFERENCE = 0.15, 0.1
"""A large season, in logs, is taken as a factor unless the data object by more log likelihood than this, for each
observation. While the level is steady they can hardly tell, and after a fall an additive one would reach below zero."""
_MOSTLY, _MOST_STEPS = 0.7, 55


class Outliers(NamedTuple):
    """The observations that the pilot has weighted down."""

    at: Ints
    size: Floats
    sd: Floats
    """That of its size."""
    relative: Floats
    """Its size, had the noise then been as it is at the end."""
    variance: Floats
    """Its part of `Variances.additive`."""


class Prepared(NamedTuple):
    """On the standardised scale. An array that may be None is None where it would change nothing."""

    terms: Terms
    transforms: list[Transform]
    values: Floats
    """With a row for each transform, and without `season` and `effects`."""
    given: Variances | None
    """From the user's weights alone."""
    variances: Variances | None
    future: Variances | None
    season: Floats | None = None
    effects: Floats | None = None
    """The parts of these two that the design does not hold, at the observations and then the future steps."""
    additive_noise: Floats | None = None
    """The expected value of the noise that `variances.additive` stands for."""
    outliers: Outliers | None = None
    has_volatility: bool = False
    is_steps: bool = False
    shifts: int = 0
    """How many level shifts the pilot found."""
    shifted: Floats | None = None
    """Their sum so far, under the last transform."""
    overdispersion: float | None = None
    """Where the values are counts."""
    linearised_at: Floats | None = None
    """The level around which counts were linearised."""
    extra_squares: float = 0.0
    """Added to every residual sum of squares, to hold σ at what the counts' distribution implies."""
    effect_sizes: tuple[Effect, ...] = ()


def prepare(series: Series, settings: Settings, horizon: int) -> Prepared:
    model, automatic, values, n = settings.model, settings.preset == "auto", series.values, len(series.values)
    exposure = None if series.exposure is None else series.exposure[:n]
    if model.family == "count" or (
        model.family == "auto"
        and model.transform != "none"
        and series.standard_errors is None
        and look_like_counts(values, exposure is not None)
    ):
        return _prepare_counts(series, model.model_copy(update={"family": "count"}), horizon, automatic)

    rates = values if exposure is None else values / exposure
    transforms, standardised = standardise(rates, model.transform)
    steps = _count_steps(values) if model.variance == "auto" else 0
    terms = choose_terms(series, model, standardised, horizon, automatic and not steps)
    given = [_given_variances(series, transform) for transform in transforms]
    plain = Prepared(terms, transforms, standardised, given[0], given[0], None)
    if steps:
        plain = plain._replace(shifts=steps, is_steps=True)
    robust = model.variance == "auto" and n >= _SHORTEST and not steps and not _is_exact(series.positions, standardised)
    must_choose = len(transforms) > 1 and series.standard_errors is not None
    if n < 5 or not (robust or must_choose or any(not block.name.startswith("design") for block in terms.blocks)):
        return _with_effects(
            plain if not must_choose else plain._replace(transforms=transforms[:1], values=standardised[:1]),
            None,
            horizon,
        )

    time_index, unit = time_index_of(series.positions), _precision(rates)
    levels = [
        RobustLevel(time_index, known or Variances.constant(n), _rounding(rates, unit, each))
        for known, each in zip(given, transforms, strict=True)
    ]
    ridge = start_regression(terms, levels[0])
    pilots = [Decomposition(series, terms, z, level, ridge) for z, level in zip(standardised, levels, strict=True)]
    scores = (
        [pilot.log_likelihood() - (n - 1) * each.log_stretch for pilot, each in zip(pilots, transforms, strict=True)]
        if len(pilots) > 1
        else [0.0]
    )
    if len(pilots) > 1 and n > LONG and transforms[1].unit * pilots[1].fitted.std() > _LARGE_SEASON:
        scores[1] += _LOG_PREFERENCE * n
    best = int(np.argmax(scores))
    pilot = pilots[best]
    pilot.refine(robust, automatic)
    if pilot.level.volatility is not None and len(pilots) > 1 and n <= LONG:
        # The noise may be even under the other transform, and the search is the better judge between them.
        pilots[1 - best].refine(robust, automatic)
        if pilots[1 - best].level.volatility is None:
            best, pilot = 1 - best, pilots[1 - best]
    prepared = _from_pilot(pilot, transforms[best], given[best], horizon, model.outliers)
    if prepared.season is None and prepared.effects is None and prepared.variances is given[best] and not must_choose:
        prepared = plain._replace(shifts=max(prepared.shifts, plain.shifts))
    return _with_effects(prepared._replace(shifts=max(prepared.shifts, plain.shifts)), pilot, horizon)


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
    pilot = Decomposition(series, terms, values, level, start_regression(terms, level), counts)
    pilot.refine(model.variance == "auto" and n >= _SHORTEST, automatic)
    pilot.values = counts.working_response()
    prepared = _from_pilot(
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


def _from_pilot(
    pilot: Decomposition, transform: Transform, given: Variances | None, horizon: int, with_outliers: bool
) -> Prepared:
    level, ridge, n, values = pilot.level, pilot.ridge, pilot.n, pilot.values
    season, effects = pilot.drift, None
    if ridge is not None:
        if (chosen := ridge.is_shrunk & ~ridge.is_effect).any():
            season = ridge.predict(chosen) + (0.0 if season is None else season)
        if (chosen := ridge.is_shrunk & ridge.is_effect).any():
            effects = ridge.predict(chosen)
    for part in (season, effects):
        values = values if part is None else values - part[:n]

    level.outliers[-_UNDECIDED:] = 0.0
    outliers = None
    if with_outliers and level.outliers.any():
        smoothed, at = pilot.smoothed, np.flatnonzero(level.outliers)
        size = smoothed.outlier_score[at] / smoothed.outlier_information[at]
        sd = level.sigma * np.sqrt(np.maximum(1 / smoothed.outlier_information[at] - level.outliers[at], 1e-300))
        if level.is_uneven or np.count_nonzero(np.abs(size) > CLEAR_OUTLIER * sd) > FEW_OUTLIERS:
            relative = size if level.volatility is None else size * np.sqrt(level.volatility[-1] / level.volatility[at])
            outliers = Outliers(at, size, sd, relative, level.outliers[at])
    variances = level.variances(outliers is not None) if level.is_uneven or outliers is not None else given
    return Prepared(
        terms=pilot.terms,
        transforms=[transform],
        values=values[None],
        given=given,
        variances=variances,
        future=pilot.future_variances(horizon),
        season=season,
        effects=effects,
        additive_noise=None if variances is None else variances.additive * pilot.smoothed.outlier_score,
        outliers=outliers,
        has_volatility=level.volatility is not None,
        shifts=level.n_shifts,
        shifted=level.shifted,
    )


def _with_effects(prepared: Prepared, pilot: Decomposition | None, horizon: int) -> Prepared:
    if prepared.future is None and prepared.given is not None:
        prepared = prepared._replace(
            future=Variances(np.full(horizon, usual_of_late(prepared.given)), np.zeros(horizon))
        )
    if not any(block.is_effect for block in prepared.terms.blocks):
        return prepared
    return prepared._replace(effect_sizes=tuple(list_effects(prepared.terms, prepared.values.shape[1], pilot)))


def _given_variances(series: Series, transform: Transform) -> Variances | None:
    """Relative to their median. A rate's falls with its exposure, and a log's is the squared relative error."""
    n, variances = len(series.values), None
    if series.standard_errors is not None:
        size = series.values if transform.is_log else 1.0 if series.exposure is None else series.exposure[:n]
        errors = series.standard_errors / size
        variances = (errors / np.median(errors)) ** 2
    elif series.exposure is not None:
        variances = 1 / series.exposure[:n]
    if series.weights is not None:
        variances = (1.0 if variances is None else variances) / series.weights
    return None if variances is None else Variances.from_totals(variances / np.median(variances))


def _count_steps(values: Floats) -> int:
    """The number of moves of a series that seldom moves, such as a list price, and has no noise to model. Otherwise 0.

    One that moves mostly by its least unit is a smooth series that has been rounded.
    """
    moves = np.abs(values[1:] - values[:-1])
    moves = moves[moves > 0]
    if len(moves) > min((1 - _MOSTLY) * len(values), _MOST_STEPS):
        return 0
    return 0 if len(moves) > 5 and np.mean(moves < 1.01 * moves.min()) > 0.5 else len(moves)


def _is_exact(positions: Floats, standardised: Floats) -> bool:
    """Whether most of the series is straight to within rounding error, under some transform."""
    slopes = (standardised[:, 1:] - standardised[:, :-1]) / (positions[1:] - positions[:-1])
    return bool(
        np.count_nonzero(np.abs(slopes[:, 1:] - slopes[:, :-1]) < 1e-11, axis=1).max() > _MOSTLY * len(positions)
    )


def _precision(values: Floats) -> float:
    """The least gap between two of them: for rounded data, the unit that they are rounded to."""
    gaps = np.diff(np.sort(values))
    return float(gaps[gaps > 0].min())


def _rounding(values: Floats, unit: float, transform: Transform) -> Floats:
    return np.asarray((unit / transform.unit / (values if transform.is_log else np.ones(len(values)))) ** 2 / 12)
