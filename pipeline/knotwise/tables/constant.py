"""The rows of a series that never varies."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.series import Series
from knotwise.tables.rows import Rows, with_bounds
from knotwise.tables.schemas import level_columns


def constant_rows(series: Series, settings: Settings) -> dict[str, Rows]:
    n, value, last = len(series.values), series.values[0], series.positions[-1]
    horizons = np.arange(1, settings.forecast.horizon + 1)
    level_slope: Rows = with_bounds("slope", np.zeros((3, 1))) | {"p_slope_positive": [0.0]}
    unknown = settings.model.knots == "auto"
    bounds = [name for level in settings.forecast.extra_levels for name in level_columns(level)]
    growth = np.full((3, 1), 0.0 if value > 0 and series.steps_per_year > 0 else np.nan)
    chances: Rows = {"p_change": [0.0], "p_recent_change": [0.0]} if unknown else {}
    return {
        "series": {"n_knots": [0], **level_slope, **chances},
        "segments": {
            "segment": [1],
            "start_time": [1.0],
            "end_time": [last],
            **level_slope,
            **with_bounds("growth_pct_per_year", growth),
        },
        "fitted": {"value": series.values}
        | with_bounds("trend", np.full((3, n), value))
        | dict.fromkeys(("slope", "seasonal", "residual", "p_knot", "p_jump", "p_outlier"), np.zeros(n)),
        "forecasts": {"time": last + horizons, "horizon": horizons}
        | dict.fromkeys(("forecast", "mean", "lower", "upper", "trend", *bounds), np.full(len(horizons), value)),
        "knot_counts": {"n_knots": [0], "probability": [1.0]},
    }
