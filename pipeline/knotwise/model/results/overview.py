"""From one series' posterior to its rows in every table."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast import future_paths
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, POSITIVE, Ranks, ranks_for, summarise
from knotwise.model.results.alerts import alert_rows
from knotwise.model.results.changes import follow_knots, knot_rows, segment_rows
from knotwise.model.results.forecasts import forecast_rows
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
    errors = posterior.problem.noise
    order, arma = likeliest_arma(posterior.given_count.model, errors.order, errors.coefficients)
    tables = {
        "series": _series_row(posterior, order, ranks),
        "knots": knot_rows(posterior, knots, given),
        "segments": segment_rows(posterior, knots, ranks),
        "parameters": parameter_rows(posterior, knots, order, arma, ranks, level),
        "forecasts": forecast_rows(posterior, paths, settings),
        "knot_counts": _count_rows(posterior, given),
    }
    if knots.fixed:
        tables["series"]["last_knot_time"] = [knots.summary[MEDIAN, POSITION, -1]]
    if not given:
        since = posterior.series.positions[-1] - settings.alerts.recent_steps
        recent = posterior.search_result.knot_since(posterior.problem.target, since)
        tables["series"] |= {"p_change": [posterior.search_result.any_knot], "p_recent_change": [recent]}
        tables["alerts"] = alert_rows(posterior, settings, ranks)
    if "fitted" in wanted or "shocks" in wanted:
        tables |= observation_rows(posterior, ranks, level)
    if "draws" in wanted:
        tables["draws"] = draw_rows(posterior, paths)
    return tables


def _series_row(posterior: Posterior, order: tuple[int, int, int], ranks: Ranks) -> Columns:
    transform, draws, diagnostics = posterior.transform, posterior.draws, posterior.search_result.diagnostics
    slope = draws.slopes[-1:]
    if transform.is_log:
        positions = posterior.series.positions
        slope = transform.unit * slope * np.exp(transform.unit * trend_at(draws, positions, positions[-1:]))
    summary = summarise(slope, ranks)
    row: Columns = {
        "transform": ["log" if transform.is_log else "none"],
        "error_model": ["ARIMA({},{},{})".format(*order)],
        "method": ["exact" if diagnostics is None else "mcmc"],
        "n_knots": [len(posterior.given_count.knots)],
        bounded("slope"): transform.slope_unit * summary[INTERVAL],
        "p_slope_positive": summary[POSITIVE],
        "converged": [diagnostics is None or diagnostics.converged],
    }
    if diagnostics is not None:
        row |= {"ess": [diagnostics.ess], "rhat": [diagnostics.rhat]}
    if posterior.maximum is not None:
        row["rss"] = [posterior.maximum.squares * transform.unit * transform.unit]
    return row


def _count_rows(posterior: Posterior, given: bool) -> Columns:
    fixed = len(posterior.problem.design.fixed_knots)
    if given:
        return {"n_knots": [fixed + posterior.n_estimated], "probability": [1.0]}
    probability = np.minimum(posterior.search_result.counts.sum(axis=0), 1.0)
    probability = probability[: probability.nonzero()[0][-1] + 1]
    return {"n_knots": range(fixed, fixed + len(probability)), "probability": probability}
