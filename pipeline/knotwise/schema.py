"""Every output table's columns, declared once."""

from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import pyarrow as pa

STATUSES = ("ok", "constant", "too_short", "too_long", "invalid", "failed", "timeout")
USABLE = ("ok", "constant")
"""The statuses of series that have a trend and a forecast."""
FAILURES = ("failed", "timeout")
"""The statuses that are no fault of the data. They count towards `run.max_failed_fraction`, and are tried again."""

Kind = Literal["text", "flag", "integer", "number", "time"]


class Column(NamedTuple):
    name: str
    kind: Kind
    meaning: str


class Table(NamedTuple):
    grain: str
    columns: tuple[Column, ...]


def _with_bounds(name: str, kind: Kind, meaning: str) -> tuple[Column, ...]:
    return (
        Column(name, kind, meaning),
        Column(f"{name}_lower", kind, f"The lower bound of `{name}`"),
        Column(f"{name}_upper", kind, f"The upper bound of `{name}`"),
    )


_SLOPES_AROUND = (
    Column("slope_before", "number", "The slope just before the knot"),
    Column("slope_after", "number", "The slope just after it"),
)

TABLES: dict[str, Table] = {
    "series": Table(
        "input series, whatever became of it",
        (
            Column("status", "text", "One of " + ", ".join(f"`{status}`" for status in STATUSES)),
            Column("message", "text", "The cause of the status, or notes on the reading and the fit"),
            Column("n_obs", "integer", "Observations used"),
            Column("n_dropped", "integer", "Rows dropped as unusable"),
            Column("first_time", "time", "The first observation"),
            Column("last_time", "time", "The last observation"),
            Column("frequency", "text", "A duration such as `1mo`; or `weekday`, `numeric`, `irregular`"),
            Column("transform", "text", "The modelling scale: `none` or `log`"),
            Column("error_model", "text", "The most probable order of the noise, such as `ARIMA(1,0,0)`"),
            Column("method", "text", "`exact` or `mcmc`"),
            Column("n_knots", "integer", "The most probable number of knots, fixed ones included"),
            Column("p_change", "number", "The probability of any estimated knot; null when the count is given"),
            Column("p_recent_change", "number", "The same, within `alerts.recent_steps` of the last observation"),
            Column("last_knot_time", "time", "The time of the last row in `knots`"),
            *_with_bounds("slope", "number", "The trend's slope at the last observation"),
            Column("p_slope_positive", "number", "The probability that it is rising"),
            Column("rss", "number", "The residual sum of squares at the MLE, whitened, on the modelling scale"),
            Column("ess", "number", "The least effective sample size; null where nothing was sampled"),
            Column("rhat", "number", "The largest split R-hat; null where no chains ran"),
            Column("converged", "flag", "Whether the Monte Carlo error is small enough to act on"),
        ),
    ),
    "knots": Table(
        "knot",
        (
            Column("knot", "integer", "1, 2, … in time order"),
            Column("fixed", "flag", "Whether the config gave it"),
            *_with_bounds("time", "time", "The nearest step, with bounds rounded outwards"),
            *_with_bounds("position", "number", "Its place in steps, with the fraction"),
            Column("probability", "number", "The probability of a knot within these bounds; null for a forced one"),
            *_SLOPES_AROUND,
            *_with_bounds("slope_change", "number", "The change of slope"),
        ),
    ),
    "segments": Table(
        "stretch between knots",
        (
            Column("segment", "integer", "1, 2, … in time order"),
            Column("start_time", "time", "The first observation, or the knot before"),
            Column("end_time", "time", "The knot after, or the last observation"),
            *_with_bounds("slope", "number", "The average change per step"),
            Column("p_slope_positive", "number", "The probability that it rose"),
            *_with_bounds("growth_pct_per_year", "number", "The annual percent change; null where it has no meaning"),
        ),
    ),
    "parameters": Table(
        "parameter, on the modelling scale",
        (
            Column("name", "text", "`intercept`, `slope`, `slope_change_1`…, `knot_1`…, `sigma`, `ar_1`…, `ma_1`…"),
            Column("mle", "number", "The maximum-likelihood estimate, where the count and the error order are single"),
            Column("mean", "number", "The posterior mean"),
            Column("sd", "number", "The posterior standard deviation"),
            Column("median", "number", "The posterior median"),
            Column("lower", "number", "The lower bound"),
            Column("upper", "number", "The upper bound"),
        ),
    ),
    "fitted": Table(
        "observation",
        (
            Column("time", "time", "Its time"),
            Column("value", "number", "What was observed: `trend + seasonal + residual`"),
            *_with_bounds("trend", "number", "The trend, with its jumps"),
            Column("slope", "number", "The trend's slope on arriving here"),
            Column("seasonal", "number", "The seasonal part"),
            Column("residual", "number", "The rest, outliers included"),
            Column("p_knot", "number", "The expected number of knots nearest to this observation"),
            Column("p_jump", "number", "The probability that a new level starts here"),
            Column("p_outlier", "number", "The probability that this value is a one-off"),
        ),
    ),
    "forecasts": Table(
        "future step",
        (
            Column("time", "time", "Its time"),
            Column("horizon", "integer", "Steps past the last observation"),
            Column("forecast", "number", "The predictive median"),
            Column("mean", "number", "The predictive mean; null where there is none"),
            Column("lower", "number", "The lower bound"),
            Column("upper", "number", "The upper bound"),
            Column("trend", "number", "The trend alone, without season or noise"),
        ),
    ),
    "knot_counts": Table(
        "number of knots",
        (
            Column("n_knots", "integer", "Fixed ones included"),
            Column("probability", "number", "Its posterior probability"),
        ),
    ),
    "shocks": Table(
        "probable jump or outlier",
        (
            Column("kind", "text", "`jump` or `outlier`"),
            Column("time", "time", "The outlier, or the first time at the new level"),
            *_with_bounds("size", "number", "The difference that it makes"),
            Column("probability", "number", "The probability that it is there; null for a fixed jump"),
        ),
    ),
    "alerts": Table(
        "recent change worth a look",
        (
            *_with_bounds("time", "time", "When the trend bent"),
            Column("probability", "number", "The series' `p_recent_change`"),
            *_SLOPES_AROUND,
            Column("is_new", "flag", "Whether this run is the first to report the bend"),
            Column("first_run_id", "text", "The run that first reported it"),
            Column("converged", "flag", "As in `series`. Where false, look at the plot before you act"),
        ),
    ),
    "draws": Table(
        "draw and quantity, on the modelling scale",
        (
            Column("draw", "integer", "1, 2, …"),
            Column("name", "text", "A parameter, or a step of one joint future path: `forecast_1`…"),
            Column("value", "number", "Its value in this draw"),
        ),
    ),
}

SCORES = ("mase", "interval_score", "coverage", "naive_mase", "naive_interval_score", "naive_coverage")
NAIVE_COLUMNS = ("naive", "naive_lower", "naive_upper", "scale")
BACKTEST_TABLES: dict[str, dict[str, Kind]] = {
    "series": {
        "status": "text",
        "message": "text",
        "n_windows": "integer",
        "n_forecasts": "integer",
        **dict.fromkeys(SCORES, "number"),
    },
    "forecasts": {
        "window": "integer",
        "origin": "time",
        "time": "time",
        "horizon": "integer",
        **dict.fromkeys(("actual", "forecast", "lower", "upper", *NAIVE_COLUMNS), "number"),
        "period": "integer",
    },
}
"""The columns after the ids, in those of a backtest's tables that have ids."""

COLUMN_NAMES = frozenset(
    ["run_id"]
    + [column.name for table in TABLES.values() for column in table.columns]
    + [name for columns in BACKTEST_TABLES.values() for name in columns]
)
"""Of every table, but for the names from `level_columns`."""


@cache
def level_columns(level: float) -> tuple[str, str]:
    """The names of a further forecast interval's bounds: `lower_80` and `upper_80`, or `lower_97_5` for 0.975."""
    percent = f"{100 * level:.10g}".replace(".", "_")
    return f"lower_{percent}", f"upper_{percent}"


def schema(table: str, ids: pa.Schema, time_type: pa.DataType, extra_levels: Sequence[float]) -> pa.Schema:
    """A table's Arrow schema, without the `run_id` that publishing puts first."""
    fields = [_field(column.name, column.kind, time_type) for column in TABLES[table].columns]
    if table == "forecasts":
        names = dict.fromkeys(name for level in extra_levels for name in level_columns(level))
        fields += [pa.field(name, pa.float64()) for name in names]
    return pa.schema([*ids, *fields])


def backtest_schema(table: str, ids: pa.Schema, time_type: pa.DataType) -> pa.Schema:
    return pa.schema([*ids, *(_field(name, kind, time_type) for name, kind in BACKTEST_TABLES[table].items())])


def _field(name: str, kind: Kind, time_type: pa.DataType) -> pa.Field:
    types = {"text": pa.string(), "flag": pa.bool_(), "integer": pa.int64(), "number": pa.float64(), "time": time_type}
    return pa.field(name, types[kind])
