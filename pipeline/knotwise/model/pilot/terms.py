"""Which columns a series gets, and whether the search for changes fits them too or has them taken out beforehand.

The design holds the user's covariates, which can be confounded with a bend, and the season of a short series. Every
column there slows each step of the search, so a long series' season and all calendar effects are fitted by the pilot.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.model import ModelSettings
from knotwise.model.numerics.gram_schmidt import orthonormalise
from knotwise.model.pilot.calendar.holidays import days_in_steps, holiday_blocks
from knotwise.model.pilot.calendar.seasons import clock, date_blocks, season_blocks
from knotwise.model.pilot.ridge import FLAT, Block, Ridge
from knotwise.model.terms.season import choose_harmonics, seasonal_columns
from knotwise.model.terms.series import Covariate, Series

LONG = 200
"""A series is long if it has more observations."""
_MOST_KEPT, _LONGEST_KEPT = 4, 5000
_LONG_PERIOD, _COUNT_CAUTION = 24, 3.0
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
    """Centred, unless they are indicators. The design's come first."""
    blocks: list[Block]
    """All that the pilot fits beside the level, the design's columns included."""
    is_holiday: Bools
    is_rare: Bools
    """The steps that have a column nearly to themselves, so that their residuals understate the noise."""
    regressions: dict[str, Ridge]
    """A place to keep the first, unweighted regression, which series with the same terms share."""


def periods_of(series: Series, model: ModelSettings) -> tuple[float, ...]:
    return series.periods if model.seasonality == "auto" else () if model.seasonality == "none" else model.seasonality


def choose_terms(series: Series, model: ModelSettings, standardised: Floats, horizon: int, automatic: bool) -> Terms:
    """`standardised` has a row for each transform. Without `automatic` there is only what the settings ask for."""
    n, periods, dates = len(series.positions), periods_of(series, model), series.dates
    forced = model.seasonality != "auto"
    if not (periods or series.covariates or series.holidays):
        never = np.zeros(n + horizon, np.bool_)
        return Terms((), series.positions, np.empty(0), np.empty((0, n + horizon)), [], [], never, never, {})
    positions = np.append(series.positions, series.positions[-1] + np.arange(1.0, horizon + 1))
    times = clock(positions, dates)
    is_shrunk = automatic and model.errors == "auto" and (n > LONG or model.family == "count")
    frequencies = np.empty(0) if is_shrunk else _frequencies(series.positions, standardised, periods, forced)
    # Over a few long cycles, the test of a short series' season is easily defeated by one burst.
    is_shrunk |= (
        automatic and model.errors == "auto" and not len(frequencies) and min(periods, default=0) > _LONG_PERIOD
    )
    season = seasonal_columns(frequencies, positions)
    covariates, n_in_design = _covariates(series, season)
    columns = np.vstack([season, *(each.values for each in covariates[:n_in_design])])

    blocks = [Block("design season", season, FLAT, least_evidence=-np.inf)] if len(season) else []
    blocks += [
        Block("design covariate", each.values[None], FLAT, True, -np.inf)
        if i < n_in_design
        else Block("covariate", each.values[None], 1.0, True, -np.inf)
        for i, each in enumerate(covariates)
    ]
    calendar = _calendar_terms(
        series,
        _Request(periods if is_shrunk else (), forced, automatic, bool(len(season)), model.family == "count"),
        positions,
    )
    is_rare = calendar.is_rare | _rare_steps([block for block in blocks if block.is_effect], n, horizon)
    regressions = {} if blocks else calendar.regressions
    return Terms(
        periods,
        times,
        frequencies,
        columns,
        covariates,
        blocks + calendar.blocks,
        calendar.is_holiday,
        is_rare,
        regressions,
    )


class _Request(NamedTuple):
    periods: tuple[float, ...]
    """Those whose season the pilot fits."""
    forced: bool
    automatic: bool
    has_season: bool
    """In the design."""
    is_count: bool


class _CalendarTerms(NamedTuple):
    blocks: list[Block]
    is_holiday: Bools
    is_rare: Bools
    regressions: dict[str, Ridge]


_recent: dict[tuple[object, ...], _CalendarTerms] = {}
"""Most series of a panel share their times, and so all of these."""


def _calendar_terms(series: Series, request: _Request, positions: Floats) -> _CalendarTerms:
    n, dates = len(series.positions), series.dates
    holidays = tuple((each.name, each.days.tobytes()) for each in series.holidays)
    key = request, n, positions.tobytes(), dates and (dates.days.tobytes(), dates.step), holidays
    if key in _recent:
        return _recent[key]
    blocks, is_holiday = [], np.zeros(len(positions), np.bool_)
    if dates is not None and series.holidays:
        blocks += holiday_blocks(series.holidays, dates, n)
        is_holiday = days_in_steps(series.holidays, dates).sum(axis=0) > 0
    seasons = season_blocks(
        clock(positions, dates), positions[n - 1] - positions[0] + 1, request.periods, request.forced, dates
    )
    blocks += seasons
    if request.automatic and dates is not None and not request.forced:
        blocks += date_blocks(dates, n, is_holiday, request.has_season or bool(seasons))
    if request.is_count:  # The tests assume Gaussian tails, and a few large counts can pass them by chance.
        blocks = [block._replace(least_evidence=block.least_evidence + _COUNT_CAUTION) for block in blocks]
    is_rare = _rare_steps([block for block in blocks if block.name in ("holidays", "year end")], n, len(positions) - n)
    if len(_recent) >= _MOST_KEPT or n > _LONGEST_KEPT:
        _recent.clear()
    return _recent.setdefault(key, _CalendarTerms(blocks, is_holiday, is_rare, {}))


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
    """And how many the design can hold: those that it can tell from its other columns, regressors before events."""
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
