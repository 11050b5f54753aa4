"""From one series' posterior to its rows in every table."""

import math

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast import future_paths
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, POSITIVE, ranks_for, summarise
from knotwise.model.results.alerts import alert_rows, find_changes
from knotwise.model.results.changes import follow_knots, knot_rows, segment_rows
from knotwise.model.results.effects import effect_rows
from knotwise.model.results.forecasts import forecast_rows
from knotwise.model.results.history import history_columns
from knotwise.model.results.last_outlier import last_outlier
from knotwise.model.results.observations import observation_rows
from knotwise.model.results.parameters import draw_rows, parameter_rows
from knotwise.model.results.phases import Pace
from knotwise.model.results.reported import reported_changes, reported_shocks
from knotwise.model.stages import Stage, Staged
from knotwise.model.summaries.knots import POSITION
from knotwise.model.summaries.orders import likeliest_arma
from knotwise.model.summaries.phases import Change
from knotwise.summary import Columns, bounded


def posterior_rows(posterior: Posterior, settings: Settings) -> Staged[dict[str, Columns]]:
    """By table. Those that serve no other are left out unless `output.tables` has them; no number depends on that."""
    level, wanted, given = settings.output.level, settings.output.tables, settings.model.knots != "auto"
    ranks, tables = ranks_for(settings.sampling.draws, (level,)), dict[str, Columns]()
    yield Stage.KNOTS
    knots, shocks = follow_knots(posterior, ranks, level, given), reported_shocks(posterior)
    reported = reported_changes(posterior, knots, shocks)
    if "forecasts" in wanted or "draws" in wanted or posterior.whole.reach:
        yield Stage.PATHS
        paths = future_paths(posterior, settings.forecast)
        yield Stage.FORECASTS
        tables["forecasts"] = forecast_rows(posterior, paths, settings)
        if "draws" in wanted:
            tables["draws"] = draw_rows(posterior, paths)
    yield Stage.ALERTS
    alerts = [] if given else find_changes(posterior, settings, reported)
    turns = [Change(each.measures[0], each.kind == "jump", math.inf, True) for each in alerts]
    if "outlier" in settings.alerts.kinds:
        alerts += last_outlier(posterior, level, settings.model.bounds)
    yield Stage.PHASES
    history, pace = history_columns(posterior, settings, knots, reported, turns)
    yield Stage.PARAMETERS
    noise = posterior.problem.noise
    order, arma = likeliest_arma(posterior.given_count.model, noise.order, noise.coefficients)
    tables |= history | {"alerts": alert_rows(alerts), "knot_counts": _count_rows(posterior, given)}
    tables["series"] = _series_row(posterior, order) | _now(posterior, pace, settings) | history["series"]
    tables["segments"] = segment_rows(knots.segments)
    if "knots" in wanted:
        tables["knots"] = knot_rows(posterior, knots, given)
    if "effects" in wanted:
        tables["effects"] = effect_rows(posterior, ranks, level)
    if "parameters" in wanted:
        tables["parameters"] = parameter_rows(posterior, knots, order, arma, ranks, level)
    if knots.fixed:
        tables["series"]["last_knot_time"] = [knots.summary[MEDIAN, POSITION, -1]]
    if not given:
        since = posterior.series.positions[-1] - settings.alerts.recent_steps
        recent = posterior.search_result.knot_since(posterior.problem.target, since)
        tables["series"] |= {"p_change": [posterior.search_result.any_knot], "p_recent_change": [recent]}
    if "fitted" in wanted or "shocks" in wanted:
        yield Stage.FITTED
        tables |= observation_rows(posterior, settings, pace and pace.slopes, shocks)
    return tables


def _series_row(posterior: Posterior, order: tuple[int, int, int]) -> Columns:
    transform, diagnostics = posterior.transform, posterior.search_result.diagnostics
    row: Columns = {
        "transform": ["log" if transform.is_log else "none"],
        "error_model": ["ARIMA({},{},{})".format(*order)],
        "method": ["exact" if diagnostics is None else "mcmc"],
        "n_knots": [len(posterior.given_count.knots)],
        "family": ["gaussian" if posterior.prepared.overdispersion is None else "count"],
        "activity": ["stopped" if posterior.closures is not None and posterior.closures.stopped else "active"],
        "active_from": [posterior.series.positions[0]],
        "last_value": [posterior.whole.values[-1]],
        "converged": [diagnostics is None or diagnostics.converged],
    }
    if diagnostics is not None:
        row |= {"ess": [diagnostics.ess], "rhat": [diagnostics.rhat]}
    if posterior.maximum is not None:
        row["rss"] = [posterior.maximum.squares * transform.unit * transform.unit]
    return row


def _now(posterior: Posterior, pace: Pace | None, settings: Settings) -> Columns:
    """The level and the slope at the end."""
    if posterior.closures is not None and posterior.closures.stopped:
        return {bounded("level"): np.zeros((3, 1)), bounded("slope"): np.zeros((3, 1)), "p_slope_positive": [0.0]}
    series, units, draws, bounds = posterior.series, posterior.units, posterior.draws, settings.model.bounds
    if posterior.level is not None and pace is not None:
        level, slopes, p_positive = units.values(posterior.level.quantiles[:3, -1:]), pace.now[:, None], pace.p_positive
        level = level.clip(0) if units.never_negative else level
    else:
        ends = trend_at(draws, series.positions, series.positions[-1:])
        ranks = ranks_for(len(draws.sigma), (settings.output.level,))
        slope = summarise(units.unit * draws.slopes[-1:] * (units.values(ends) if units.is_log else 1.0), ranks)
        level, slopes, p_positive = units.values(summarise(ends, ranks)[INTERVAL]), slope[INTERVAL], slope[POSITIVE, 0]
    if posterior.whole.exposure is not None:
        level = level * posterior.whole.exposure[len(posterior.whole.values) - 1]
    if bounds is not None and math.isnan(series.last_total):
        level = level.clip(bounds[0], bounds[1])
    return {bounded("level"): level, bounded("slope"): slopes, "p_slope_positive": [p_positive]}


def _count_rows(posterior: Posterior, given: bool) -> Columns:
    fixed = len(posterior.problem.design.fixed_knots)
    if given:
        return {"n_knots": [fixed + posterior.n_estimated], "probability": [1.0]}
    probability = np.minimum(posterior.search_result.counts.sum(axis=0), 1.0)
    probability = probability[: probability.nonzero()[0][-1] + 1]
    return {"n_knots": range(fixed, fixed + len(probability)), "probability": probability}
