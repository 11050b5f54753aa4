"""Which columns a series gets, and whether the search for changes fits them too or has them taken out beforehand.

By default the pilot fits them all, so that they can be factors of the level whatever the trend's scale. With named
errors or the textbook preset, the season and the user's covariates are columns of the design, with flat priors.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.model import ModelSettings
from knotwise.model.numerics.gram_schmidt import orthonormalise
from knotwise.model.pilot.calendar.holidays import days_in_steps, feast_blocks, holiday_blocks
from knotwise.model.pilot.calendar.seasons import clock, date_blocks, season_blocks
from knotwise.model.pilot.ridge import FLAT, Block, Ridge
from knotwise.model.terms.season import choose_harmonics, seasonal_columns
from knotwise.model.terms.series import Covariate, Series

_MOST_KEPT, _LONGEST_KEPT = 4, 5000
_COUNT_CAUTION, _OBSERVATIONS_PER_FLAT = 3.0, 12
_MOST_COVARIATES, _LEAST_NOVELTY, _RARE = 16, 1e-3, 6


class Terms(NamedTuple):
    """The arrays run over the observations and then the future steps."""

    periods: tuple[float, ...]
    times: Floats
    """The steps that seasons count in."""
    frequencies: Floats
    """Of the design's seasonal columns."""
    columns: Floats
    """The design's: those, and then the covariates."""
    covariates: list[Covariate]
    """Centred, unless they are indicators. Those with flat priors come first."""
    blocks: list[Block]
    """All that the pilot fits beside the level, the design's columns included."""
    is_holiday: Bools
    is_rare: Bools
    """The steps that have a column nearly to themselves, so that their residuals understate the noise."""
    regressions: dict[str, Ridge]
    """A place to keep the first, unweighted regression, which series with the same terms share."""
    may_drift: bool = False


def periods_of(series: Series, model: ModelSettings) -> tuple[float, ...]:
    return series.periods if model.seasonality == "auto" else () if model.seasonality == "none" else model.seasonality


def choose_terms(series: Series, model: ModelSettings, standardised: Floats, horizon: int, automatic: bool) -> Terms:
    """`standardised` has a row for each transform. Without `automatic` there is only what the settings ask for."""
    n, periods, forced = len(series.positions), periods_of(series, model), model.seasonality != "auto"
    if not (periods or series.covariates or series.holidays):
        return _no_terms(n + horizon)
    positions = np.append(series.positions, series.positions[-1] + np.arange(1.0, horizon + 1))
    in_pilot = automatic and model.errors == "auto"
    frequencies = np.empty(0) if in_pilot else _frequencies(series.positions, standardised, periods, forced)
    season = seasonal_columns(frequencies, positions)
    covariates, n_flat = _covariates(series, season)
    n_flat = min(n_flat, n // _OBSERVATIONS_PER_FLAT) if in_pilot else n_flat
    columns = np.vstack([season, *(each.values for each in covariates[: 0 if in_pilot else n_flat])])

    blocks = [Block("design season", season, FLAT, least_evidence=-np.inf)] if len(season) else []
    blocks += [
        Block("covariate" if in_pilot or i >= n_flat else "design covariate", each.values[None], scale, True, -np.inf)
        for i, each in enumerate(covariates)
        for scale in [FLAT if i < n_flat else 1.0]
    ]
    request = _Request(periods if in_pilot else (), forced, automatic, bool(len(season)), model.family == "count")
    calendar = _calendar_terms(series, request, positions)
    return Terms(
        periods=periods,
        times=calendar.times,
        frequencies=frequencies,
        columns=columns,
        covariates=covariates,
        blocks=blocks + calendar.blocks,
        is_holiday=calendar.is_holiday,
        is_rare=calendar.is_rare | _rare_steps([block for block in blocks if block.is_effect], n, horizon),
        regressions={} if blocks else calendar.regressions,
        may_drift=in_pilot,
    )


@lru_cache(maxsize=_MOST_KEPT)
def _no_terms(steps: int) -> Terms:
    never = np.zeros(steps, np.bool_)
    return Terms((), np.arange(float(steps)), np.empty(0), np.empty((0, steps)), [], [], never, never, {})


class _Request(NamedTuple):
    periods: tuple[float, ...]
    """Those whose season the pilot fits."""
    forced: bool
    automatic: bool
    has_season: bool
    """In the design."""
    is_count: bool


class _CalendarTerms(NamedTuple):
    times: Floats
    blocks: list[Block]
    is_holiday: Bools
    is_rare: Bools
    regressions: dict[str, Ridge]


_recent: dict[tuple[object, ...], _CalendarTerms] = {}
"""Most series of a panel share their times, and so all of these."""


def _calendar_terms(series: Series, request: _Request, positions: Floats) -> _CalendarTerms:
    n, dates = len(series.positions), series.dates
    holidays = tuple((each.name, each.days.tobytes()) for each in series.holidays)
    key = (
        request,
        series.closed_periods,
        n,
        positions.tobytes(),
        dates and tuple(np.asarray(each).tobytes() for each in dates),
        holidays,
    )
    if key in _recent:
        return _recent[key]
    blocks, is_holiday, times = [], np.zeros(len(positions), np.bool_), clock(positions, dates)
    if dates is not None and series.holidays:
        blocks += holiday_blocks(series.holidays, dates, n)
        is_holiday = days_in_steps(series.holidays, dates).sum(axis=0) > 0
        blocks += feast_blocks(series.holidays, dates, n) if request.periods else []
    seasons = season_blocks(
        times, n, request.periods, request.periods if request.forced else series.closed_periods, dates
    )
    blocks += seasons
    if request.automatic and dates is not None and not request.forced:
        blocks += date_blocks(dates, n, is_holiday, request.has_season or bool(seasons))
    if request.is_count:  # The tests assume Gaussian tails, and a few large counts can pass them by chance.
        blocks = [block._replace(least_evidence=block.least_evidence + _COUNT_CAUTION) for block in blocks]
    is_rare = _rare_steps([block for block in blocks if block.name in ("holidays", "year end")], n, len(positions) - n)
    if len(_recent) >= _MOST_KEPT or n > _LONGEST_KEPT:
        _recent.clear()
    return _recent.setdefault(key, _CalendarTerms(times, blocks, is_holiday, is_rare, {}))


def _rare_steps(blocks: list[Block], n: int, horizon: int) -> Bools:
    is_rare = np.zeros(n + horizon, np.bool_)
    for block in blocks:
        is_set = block.columns > 0.5
        is_rare |= is_set[np.count_nonzero(is_set[:, :n], axis=1) <= _RARE].any(axis=0)
    return is_rare


def _frequencies(positions: Floats, standardised: Floats, periods: tuple[float, ...], forced: bool) -> Floats:
    """The same under both transforms, since flat priors cannot compare different numbers of columns."""
    found = choose_harmonics(positions, standardised[-1], periods, forced)
    if len(found) and len(standardised) > 1:  # The log shows any season, but the plain scale may show more of it.
        return max(found, choose_harmonics(positions, standardised[0], periods, forced), key=len)
    return found


def is_indicator(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _covariates(series: Series, season: Floats) -> tuple[list[Covariate], int]:
    """And how many get flat priors: those that can be told from the other columns, regressors before events."""
    if not series.covariates:
        return [], 0
    n = len(series.positions)
    ordered = [
        each
        if each.kind == "event" or is_indicator(each.values[:n])
        else each._replace(values=each.values - each.values[:n].mean())
        for each in sorted(series.covariates, key=lambda each: each.kind == "event")
    ]
    columns = np.vstack([np.ones(n), series.positions, season[:, :n], *(each.values[:n] for each in ordered)])
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    triangle = np.zeros((len(columns), len(columns)))
    orthonormalise(columns, triangle, 0.0)
    novel = np.flatnonzero(triangle.diagonal()[-len(ordered) :] ** 2 > _LEAST_NOVELTY**2)
    held = novel[: min(_MOST_COVARIATES, max((n - len(season) - 4) // 2, 0))].tolist()
    return [ordered[i] for i in held] + [each for i, each in enumerate(ordered) if i not in held], len(held)
