"""From a finished pilot fit to what the search takes: adjusted values, their variances, and the spells."""

import math
import statistics

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.calendar.drift import cycle_means
from knotwise.model.pilot.calendar.seasons import cycles_seen
from knotwise.model.pilot.decomposition import CLEAR_OUTLIER, FEW_OUTLIERS, Decomposition
from knotwise.model.pilot.prepared import Adjustment, Outliers, Prepared
from knotwise.model.pilot.robust import OUTLIER, scale_variances
from knotwise.model.pilot.spells import find_spells, staying_probability
from knotwise.model.pilot.volatility import forecast_volatility
from knotwise.model.terms.transform import Transform

_RECENT, _PLAIN_OUTLIER, _MOST_RESCALED = 7, 4.2, 4.0
_LATE, _TRIMMED, _TRIMMED_MEAN = 20, 3, 0.556
"""The last is the mean of so many squared standard normal values, without their largest."""
_DRIFT_DOUBT = 2.5
"""Terms that may change are less sure in the future than their estimates' variance says, by this factor."""
_BRIEF = 3
"""A departure of so few observations is a run of outliers."""


def usual_of_late(variances: Variances) -> float:
    return statistics.median(variances.totals[-_RECENT:].tolist())  # type: ignore[no-any-return]


def hand_over(
    pilot: Decomposition, transform: Transform, given: Variances | None, lookback: int, with_outliers: bool
) -> tuple[Prepared, Floats]:
    """And the level of its values. Without a `lookback` there are no spells, and a few outliers are the search's."""
    level, n, spells = pilot.level, pilot.n, None
    if lookback:
        if level.outliers.any():
            pilot.smoothed = pilot.smooth(choose_model=False)
        spells = _settle_departures(pilot, lookback, with_outliers)
    else:
        level.outliers[-_BRIEF:] = 0.0
    outliers = _outliers(pilot, bool(lookback)) if with_outliers else None
    variances = level.variances(outliers is not None) if level.is_uneven or outliers is not None else given

    adjustment, values, course = _adjustment(pilot, transform), pilot.values, pilot.smoothed.level
    if adjustment is not None:
        values = values - (adjustment.season + adjustment.effects)[:n] / transform.unit
        course = course + (values - pilot.values + pilot.fitted) * bool(lookback)
    shifts, shifted = level.shifts[1:] > 0, level.shifted
    if spells is not None:
        values, course, shifts = values - spells, course - spells, shifts & (spells[1:] == 0) & (spells[:-1] == 0)
        shifted = np.append(0.0, (np.diff(shifted) * shifts).cumsum())
    innovations = pilot.smoothed.innovations
    prepared = Prepared(
        terms=pilot.terms,
        transforms=[transform],
        values=values[None],
        given=given,
        variances=variances,
        future=_future_variances(pilot, bool(lookback)),
        adjustment=adjustment,
        spells=spells,
        additive_noise=None if variances is None else variances.additive * pilot.smoothed.outlier_score,
        outliers=outliers,
        has_volatility=level.volatility is not None,
        shifts=int(shifts.sum()),
        shifted=shifted,
        extra_squares=max(n * max(level.least_variance, level.least_sigma**2) - float(innovations @ innovations), 0.0),
        notes=_notes(pilot),
    )
    return prepared, course


def ends_wildly(prepared: Prepared) -> bool:
    """Whether the last move, though not weighted down, is the largest by far. The search must then weigh outliers."""
    noise = 0.0 if prepared.additive_noise is None else prepared.additive_noise
    moves = np.abs(np.diff(prepared.values[0] - noise))
    return bool(moves[-1] > 2 * moves[:-1].max())


def _settle_departures(pilot: Decomposition, lookback: int, with_outliers: bool) -> Floats | None:
    """The spells. Brief ones become outliers, and so does a last departure that will probably end."""
    level, n, positions = pilot.level, pilot.n, pilot.series.positions
    shifts, rest = np.flatnonzero(level.shifts)[1:], pilot.values - pilot.fitted
    found = find_spells(positions, pilot.smoothed.level, shifts, lookback)
    brief = [(each.start, each.stop) for each in found if each.stop - each.start <= _BRIEF and with_outliers]
    last = int(shifts[-1]) if len(shifts) and not (found and shifts[-1] <= found[-1].stop) else n
    for start in (last, n - 1) if with_outliers and (level.outliers[-1] or last < n) else ():
        size = float(rest[start:].mean() - pilot.smoothed.level[start - 1]) if n - lookback < start < n else 0.0
        if size and staying_probability(rest, n - start, size, lookback) < 0.5:
            brief.append((start, n))
            break
        level.outliers[-1] *= start == last
    for start, stop in brief:
        squares = ((rest[start:stop] - pilot.smoothed.level[start - 1]) / level.sigma) ** 2
        excess = np.maximum(squares - OUTLIER**2 * level.variances(False).totals[start:stop], 0.0)
        level.outliers[start:stop] = excess * (n if stop - start > 1 or stop == n else 1) ** 0.5
        level.shifts[start : stop + 1] = 0.0
    if brief:
        level.shifted = np.append(0.0, (np.diff(level.shifted) * (level.shifts[1:] > 0)).cumsum())
        pilot.smoothed = pilot.smooth(choose_model=False)
        found = find_spells(positions, pilot.smoothed.level, np.flatnonzero(level.shifts)[1:], lookback)
    spells = np.zeros(n)
    for start, stop, departures in found:
        spells[start:stop] = departures
    return spells if found else None


def _outliers(pilot: Decomposition, alone: bool) -> Outliers | None:
    """Unless the noise is uneven or more than a few are clear, only the plain ones, and only if `alone` allows."""
    level, smoothed, at = pilot.level, pilot.smoothed, np.flatnonzero(pilot.level.outliers)
    size = smoothed.outlier_score[at] / smoothed.outlier_information[at]
    sd = level.sigma * np.sqrt(np.maximum(1 / smoothed.outlier_information[at] - level.outliers[at], 1e-300))
    if not level.is_uneven and np.count_nonzero(np.abs(size) > CLEAR_OUTLIER * sd) <= FEW_OUTLIERS:
        is_plain = (np.abs(size) > _PLAIN_OUTLIER * sd) & alone
        level.outliers[at[~is_plain]] = 0.0
        at, size, sd = at[is_plain], size[is_plain], sd[is_plain]
    if not len(at):
        return None
    usual = scale_variances(level.given, level.volatility, None)
    ratio = np.minimum(usual_of_late(usual) / usual.totals[at], _MOST_RESCALED if alone else math.inf)
    return Outliers(at, size, sd, size * np.sqrt(ratio), level.outliers[at])


def _adjustment(pilot: Decomposition, transform: Transform) -> Adjustment | None:
    if (ridge := pilot.ridge) is None or not ((own := ~ridge.in_design).any() or pilot.drift.any()):
        return None
    season = transform.unit * (ridge.predict(own & ~ridge.is_effect) + pilot.drift)
    if transform.is_log and pilot.terms.may_drift:
        season -= _log_mean_factors(
            pilot, season, transform.unit * (ridge.predict(ridge.where("season", "drift")) + pilot.drift)
        )
    return Adjustment(transform.is_log, season, transform.unit * ridge.predict(own & ridge.is_effect))


def _log_mean_factors(pilot: Decomposition, season: Floats, periodic: Floats) -> Floats:
    """Of the season over its cycles, so that the level is a mean and not a geometric mean.

    That of the whole periods follows their drift. The rest is taken over the last whole cycles of the longest period.
    """
    n, steps = pilot.n, pilot.terms.times[: pilot.n]
    periods, logs = [each for each in pilot.terms.periods if each <= np.ptp(steps) + 1], np.zeros(len(season))
    if pilot.drift.any() and (whole := [each for each in periods if each == round(each) and 2 * each <= n]):
        even, period = np.ones(n), float(max(whole))
        within = periodic[:n] - cycle_means(periodic[:n], even, steps, period)
        logs[:n] = np.log(cycle_means(np.exp(within), even, steps, period))
        logs[n:] = logs[n - 1]
    longest = max(periods, default=1.0)
    last = steps > steps[-1] - max((np.ptp(steps) + 1) // longest, 1) * longest
    return np.asarray(logs + math.log(np.exp(season - logs)[:n][last].mean()))


def _future_variances(pilot: Decomposition, is_free: bool) -> Variances:
    """The terms that the design does not hold add the variance of their estimates."""
    level, n, horizon = pilot.level, pilot.n, len(pilot.terms.times) - pilot.n
    given = Variances(np.full(horizon, usual_of_late(level.given)), np.zeros(horizon))
    volatility = None if level.volatility is None else forecast_volatility(level.volatility, horizon)
    by_phase = None if level.phase_factors is None else level.phase_factors[pilot.phases(len(level.phase_factors))[n:]]
    innovation, additive = scale_variances(given, volatility, by_phase)
    if is_free and horizon and (louder := _recent_excess(pilot, 1.0 if volatility is None else volatility[0])) > 1:
        innovation, additive = louder * innovation, louder * additive
    if pilot.ridge is not None and (own := ~pilot.ridge.in_design).any():
        ahead = pilot.ridge.columns[n:] * own
        doubt = ((ahead @ pilot.ridge.covariance) * ahead).sum(axis=1)
        additive = additive + doubt * (_DRIFT_DOUBT if pilot.terms.may_drift else 1.0)
    return Variances(innovation, additive)


def _recent_excess(pilot: Decomposition, volatility: float) -> float:
    """The last residuals' variance over that expected next. Noise that has just grown is first taken for outliers."""
    level, late = pilot.level, slice(-_LATE, None)
    if pilot.counts is not None or np.count_nonzero(level.outliers[late]) < 2:
        return 1.0
    usual = (
        level.variances(False).totals[late] * volatility / (1.0 if level.volatility is None else level.volatility[late])
    )
    squares = np.sort((pilot.values - pilot.fitted - pilot.smoothed.level)[late] ** 2 / usual)
    return float(squares[:-_TRIMMED].mean() / _TRIMMED_MEAN / level.sigma**2)


def _notes(pilot: Decomposition) -> tuple[str, ...]:
    steps, ridge = pilot.terms.times[: pilot.n], pilot.ridge
    kept = [] if ridge is None else [ridge.blocks[i].period for i in np.unique(ridge.owner).tolist()]
    if any(period and cycles_seen(steps, period) < 1.9 for period in kept):
        return ("its longest cycle has been seen less than twice, so some of it may be trend, or some trend season",)
    return ()
