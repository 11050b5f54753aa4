"""The rows of a series that never varies."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.results.forecasts import PATHS, future_rows
from knotwise.model.results.history import constant_history
from knotwise.model.terms.series import Series
from knotwise.summary import Columns, bounded

_ZERO = ("slope", "wander", "seasonal", "effects", "residual", "noise_sd", "spell", "p_knot", "p_jump", "p_outlier")


def constant_rows(series: Series, settings: Settings) -> dict[str, Columns]:
    n, value, last = len(series.values), series.values[0], series.positions[-1]
    horizon, levels = settings.forecast.horizon, settings.forecast.extra_levels
    level_slope: Columns = {bounded("slope"): np.zeros((3, 1)), "p_slope_positive": [0.0]}
    unknown = settings.model.knots == "auto"
    growth = np.full((3, 1), 0.0 if value > 0 and series.steps_per_year > 0 else np.nan)
    chances: Columns = {"p_change": [0.0], "p_recent_change": [0.0]} if unknown else {}
    state: Columns = {
        "last_value": [value],
        bounded("level"): np.full((3, 1), value),
        "activity": ["active"],
        "active_from": [1.0],
    }
    ahead = (
        np.full(horizon, value)
        if np.isnan(series.last_total)
        else series.last_total + value * np.arange(1, horizon + 1)
    )
    history = constant_history(series, settings)
    return history | {
        "series": {**history["series"], "n_knots": [0], **level_slope, **chances, **state},
        "segments": {
            "segment": [1],
            "start_time": [1.0],
            "end_time": [last],
            **level_slope,
            bounded("growth_pct_per_year"): growth,
        },
        "fitted": {
            "value": series.values,
            bounded("trend"): np.full((3, n), value),
            _ZERO: np.zeros((len(_ZERO), n)),
            "closed": [False] * n,
        },
        "forecasts": future_rows(last, np.tile(ahead, (5 + 2 * len(levels), 1)), levels)
        | ({PATHS: np.tile(ahead, (settings.sampling.draws, 1))} if series.reach else {}),
        "knot_counts": {"n_knots": [0], "probability": [1.0]},
    }
