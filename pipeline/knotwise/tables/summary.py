"""From one series' posterior to its rows in every table."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.bends import POSITION
from knotwise.model.curves import trend_at
from knotwise.model.forecast import future_paths
from knotwise.model.orders import likeliest_arma
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import INTERVAL, MEDIAN, POSITIVE, Ranks, ranks_for, summarise
from knotwise.tables.changes import alert_rows, follow_knots, knot_rows, segment_rows
from knotwise.tables.forecasts import forecast_rows
from knotwise.tables.observations import observation_rows
from knotwise.tables.parameters import draw_rows, parameter_rows
from knotwise.tables.rows import Rows, bounded

_LEAST_ALERT_PROBABILITY = 0.5


def posterior_rows(posterior: Posterior, settings: Settings) -> dict[str, Rows]:
    """By table. The costly ones are left out unless `output.tables` has them; no number depends on that."""
    level, wanted, given = settings.output.level, settings.output.tables, settings.model.knots != "auto"
    ranks = ranks_for(settings.sampling.draws, (level,))
    knots = follow_knots(posterior, ranks, level, given)
    paths = future_paths(posterior, settings.forecast)
    errors = posterior.problem.errors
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
        recent = posterior.findings.knot_since(posterior.problem.target, since)
        tables["series"] |= {"p_change": [posterior.findings.any_knot], "p_recent_change": [recent]}
        if recent >= _LEAST_ALERT_PROBABILITY:
            tables["alerts"] = alert_rows(posterior, since, recent, ranks)
    if "fitted" in wanted or "shocks" in wanted:
        tables |= observation_rows(posterior, ranks, level)
    if "draws" in wanted:
        tables["draws"] = draw_rows(posterior, paths)
    return tables


def _series_row(posterior: Posterior, order: tuple[int, int, int], ranks: Ranks) -> Rows:
    scale, draws, diagnostics = posterior.scale, posterior.draws, posterior.findings.diagnostics
    slope = draws.slopes[-1:]
    if scale.is_log:
        positions = posterior.series.positions
        slope = scale.unit * slope * np.exp(scale.unit * trend_at(draws, positions, positions[-1:]))
    summary = summarise(slope, ranks)
    row: Rows = {
        "transform": ["log" if scale.is_log else "none"],
        "error_model": ["ARIMA({},{},{})".format(*order)],
        "method": ["exact" if diagnostics is None else "mcmc"],
        "n_knots": [len(posterior.given_count.knots)],
        bounded("slope"): scale.slope_unit * summary[INTERVAL],
        "p_slope_positive": summary[POSITIVE],
        "converged": [diagnostics is None or diagnostics.converged],
    }
    if diagnostics is not None:
        row |= {"ess": [diagnostics.ess], "rhat": [diagnostics.rhat]}
    if posterior.maximum is not None:
        row["rss"] = [posterior.maximum.squares * scale.unit * scale.unit]
    return row


def _count_rows(posterior: Posterior, given: bool) -> Rows:
    fixed = len(posterior.problem.design.fixed_knots)
    if given:
        return {"n_knots": [fixed + posterior.n_estimated], "probability": [1.0]}
    probability = np.minimum(posterior.findings.counts.sum(axis=0), 1.0)
    probability = probability[: probability.nonzero()[0][-1] + 1]
    return {"n_knots": range(fixed, fixed + len(probability)), "probability": probability}
