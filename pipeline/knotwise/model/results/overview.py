"""From one series' posterior to its rows in every table."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast import future_paths
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, POSITIVE, ranks_for, summarise
from knotwise.model.results.alerts import alert_rows
from knotwise.model.results.changes import follow_knots, knot_rows, segment_rows
from knotwise.model.results.effects import effect_rows
from knotwise.model.results.forecasts import forecast_rows
from knotwise.model.results.history import history_columns
from knotwise.model.results.observations import observation_rows
from knotwise.model.results.parameters import draw_rows, parameter_rows
from knotwise.model.summaries.knots import POSITION
from knotwise.model.summaries.orders import likeliest_arma
from knotwise.summary import Columns, bounded


def posterior_rows(posterior: Posterior, settings: Settings) -> dict[str, Columns]:
    """By table. The costly ones are left out unless `output.tables` has them; no number depends on that."""
    level, wanted, given = settings.output.level, settings.output.tables, settings.model.knots != "auto"
    ranks = ranks_for(settings.sampling.draws, (level,))
    knots = follow_knots(posterior, ranks, level, given)
    paths = future_paths(posterior, settings.forecast)
    noise = posterior.problem.noise
    order, arma = likeliest_arma(posterior.given_count.model, noise.order, noise.coefficients)
    slope = summarise(posterior.draws.slopes[-1:], ranks)
    tables = {
        "series": _series_row(posterior, order) | _now(posterior, slope, settings),
        "effects": effect_rows(posterior, ranks, level),
        "knots": knot_rows(posterior, knots, given),
        "segments": segment_rows(knots.segments),
        "parameters": parameter_rows(posterior, knots, order, arma, ranks, level),
        "forecasts": forecast_rows(posterior, paths, settings),
        "knot_counts": _count_rows(posterior, given),
    }
    whole, closures = posterior.whole, posterior.closures
    closed = np.empty(0) if closures is None else whole.positions[closures.closed[: len(whole.positions)]]
    history = history_columns(posterior, settings, knots, closed)
    tables |= history | {"series": tables["series"] | history["series"]}
    if knots.fixed:
        tables["series"]["last_knot_time"] = [knots.summary[MEDIAN, POSITION, -1]]
    if not given:
        since = posterior.series.positions[-1] - settings.alerts.recent_steps
        recent = posterior.search_result.knot_since(posterior.problem.target, since)
        tables["series"] |= {"p_change": [posterior.search_result.any_knot], "p_recent_change": [recent]}
        tables["alerts"] = alert_rows(posterior, settings)
    if "fitted" in wanted or "shocks" in wanted:
        tables |= observation_rows(posterior, settings, slope[MEDIAN, 0])
    if "draws" in wanted:
        tables["draws"] = draw_rows(posterior, paths)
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


def _now(posterior: Posterior, slope: Floats, settings: Settings) -> Columns:
    """The level and the slope at the end. `slope` summarises the last one's draws, on the standardised scale."""
    if posterior.closures is not None and posterior.closures.stopped:
        return {bounded("level"): np.zeros((3, 1)), bounded("slope"): np.zeros((3, 1)), "p_slope_positive": [0.0]}
    series, transform, draws, bounds = posterior.series, posterior.transform, posterior.draws, settings.model.bounds
    ends = trend_at(draws, series.positions, series.positions[-1:]) if posterior.level is None else posterior.level[-1:]
    ranks = ranks_for(ends.shape[1], (settings.output.level,))
    level, slopes = transform.values(summarise(ends, ranks)[INTERVAL]), transform.unit * slope[INTERVAL]
    if transform.is_log and posterior.level is None:
        slopes = summarise(transform.unit * draws.slopes[-1:] * transform.values(ends), ranks)[INTERVAL]
    elif transform.is_log:
        slopes = slopes * level[0]
    if series.exposure is not None:
        level = level * series.exposure[len(series.values) - 1]
    if bounds is not None and math.isnan(series.last_total):
        level = level.clip(bounds[0], bounds[1])
    return {bounded("level"): level, bounded("slope"): slopes, "p_slope_positive": slope[POSITIVE]}


def _count_rows(posterior: Posterior, given: bool) -> Columns:
    fixed = len(posterior.problem.design.fixed_knots)
    if given:
        return {"n_knots": [fixed + posterior.n_estimated], "probability": [1.0]}
    probability = np.minimum(posterior.search_result.counts.sum(axis=0), 1.0)
    probability = probability[: probability.nonzero()[0][-1] + 1]
    return {"n_knots": range(fixed, fixed + len(probability)), "probability": probability}
