"""The output tables: the grain, the columns and their meanings."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

STATUSES = ("ok", "constant", "too_short", "too_long", "invalid", "failed", "timeout")
USABLE = ("ok", "constant")
"""The statuses of series that have a trend and a forecast."""
FAILURES = ("failed", "timeout")
"""The statuses that are no fault of the data. They count towards `run.max_failed_fraction`, and are tried again."""

Kind = Literal["text", "flag", "integer", "number", "time", "instant"]


class Column(NamedTuple):
    name: str
    kind: Kind
    meaning: str


class Table(NamedTuple):
    grain: str
    columns: tuple[Column, ...]
    since: int = 1
    """The first format version that has it."""
    of_panel: bool = False
    """Whether it is made from the whole panel, and not series by series."""
    has_ids: bool = True


def _with_bounds(name: str, kind: Kind, meaning: str) -> tuple[Column, ...]:
    return (
        Column(name, kind, meaning),
        Column(f"{name}_lower", kind, f"The lower bound of `{name}`"),
        Column(f"{name}_upper", kind, f"The upper bound of `{name}`"),
    )


_SLOPES_AROUND = (
    Column("slope_before", "number", "The slope just before it"),
    Column("slope_after", "number", "The slope just after it"),
)
_GROWTH = _with_bounds(
    "growth_pct_per_year", "number", "The compound annual percent change; null where it has no meaning"
)
_CHANGE = (
    Column("kind", "text", "`bend`, `jump` or `stopped`; an alert may also be an `outlier`"),
    Column("direction", "text", "`up` or `down`"),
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
            Column(
                "frequency",
                "text",
                "A duration such as `1mo`; or `weekday`, `fiscal_month` and the like, `numeric`, `irregular`",
            ),
            Column("transform", "text", "The modelling scale: `none` or `log`"),
            Column("error_model", "text", "The likeliest order of the noise given `n_knots`, such as `ARIMA(1,0,0)`"),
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
            Column("last_value", "number", "The last observation's value"),
            *_with_bounds("level", "number", "The trend at the last observation"),
            Column("phase_start_time", "time", "When the last phase began"),
            Column("phase_direction", "text", "Its direction"),
            Column("family", "text", "The likelihood: `gaussian` or `count`"),
            Column("activity", "text", "`active`, or `stopped` if it ends in structural zeros"),
            Column("active_from", "time", "The first observation that is not a structural zero"),
            Column("run_time", "instant", "When the run started, in UTC"),
            Column("summary", "text", "The last phase in one plain sentence, as it heads the plot"),
        ),
    ),
    "phases": Table(
        "stretch in which the trend went one way at one pace",
        (
            Column("phase", "integer", "1, 2, … in time order"),
            Column("start_time", "time", "The first observation, or the turn that began it"),
            Column("end_time", "time", "The next turn, or the last observation"),
            Column("begins_with", "text", "`start`, `bend` or `jump`"),
            Column("start_level", "number", "The phase's line at its start"),
            Column("end_level", "number", "And at its end"),
            *_with_bounds("slope", "number", "The average change per step"),
            *_GROWTH,
            Column("direction", "text", "`rising`, `falling` or `flat`"),
            Column("p_lasting", "number", "The probability of a knot or jump near its start; null for the first"),
            Column("jump", "number", "The step with which it begins; null unless it is a jump"),
            Column("jump_pct", "number", "The same, in percent of the level before"),
            Column(
                "shared_change", "integer", "The row of `shared_changes` that its start belongs to; null for a total"
            ),
        ),
        since=2,
    ),
    "growth": Table(
        "window of `growth.windows` that the series covers",
        (
            Column("window", "text", "As configured"),
            Column("start_time", "time", "Its start"),
            Column("end_time", "time", "Its end"),
            *_with_bounds("change", "number", "The change of `fitted.trend`, jumps included"),
            *_with_bounds("change_pct", "number", "The same in percent; null unless the trend starts positive"),
            *_GROWTH,
            Column("p_positive", "number", "The probability that it rose"),
        ),
        since=2,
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
            *_GROWTH,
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
            Column("value", "number", "What was observed: `trend + seasonal + effects + residual`"),
            *_with_bounds(
                "trend", "number", 'The underlying level: the line, its jumps and, under `errors = "auto"`, `wander`'
            ),
            Column("slope", "number", "The trend's slope on arriving here"),
            Column("seasonal", "number", "The seasonal part. Where the series was closed, it cancels the trend"),
            Column("residual", "number", "The rest, outliers included"),
            Column("p_knot", "number", "The expected number of knots nearest to this observation"),
            Column("p_jump", "number", "The probability that a new level starts here"),
            Column("p_outlier", "number", "The probability that this value is a one-off"),
            Column("wander", "number", "The part of `trend` that is not the piecewise line"),
            Column("effects", "number", "The part that is due to holidays, events and regressors"),
            Column("noise_sd", "number", "The standard deviation of the noise's innovations here"),
            Column("closed", "flag", "Whether the value is a structural zero, which the trend leaves out"),
            Column("spell", "number", "The part of `wander` that is a departure which has since ended"),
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
            Column("effects", "number", "The part of `forecast` that is due to holidays, events and regressors"),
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
    "effects": Table(
        "holiday, event or regressor",
        (
            Column("name", "text", "Its name; for a level of a categorical regressor, `column=level`"),
            Column("kind", "text", "`holiday`, `event` or `regressor`"),
            *_with_bounds("effect", "number", "The difference that it makes to a step; for a regressor, per unit"),
            *_with_bounds("effect_pct", "number", "The same, in percent of the usual value"),
            *_with_bounds("elasticity", "number", "Percent of the value per percent of a positive regressor"),
        ),
        since=2,
    ),
    "alerts": Table(
        "credible change within the lookback, the largest impact first. A series may have several",
        (
            *_with_bounds("time", "time", "When it changed"),
            Column("probability", "number", "The probability of this change"),
            *_SLOPES_AROUND,
            Column("is_new", "flag", "Whether this run is the first to report it, so false in a rerun"),
            Column("first_run_id", "text", "The run that first reported it"),
            Column("converged", "flag", "As in `series`. Where false, look at the plot before you act"),
            Column("alert_id", "text", "The same from night to night"),
            *_CHANGE,
            *_with_bounds("impact", "number", "The trend now, less where it was heading before the change"),
            Column(
                "impact_pct", "number", "The same, in percent of where it was heading; null unless that is positive"
            ),
            Column("shared_change", "integer", "Its row in `shared_changes`, if many series turned with it"),
            Column("message", "text", "The change in a sentence"),
            Column("muted", "flag", "Whether it is dated in a span of `alerts.mute`, and so is not announced"),
            Column("note", "text", "The notes of those spans"),
            Column("incident_id", "text", "Its row in `incidents`"),
        ),
    ),
    "incidents": Table(
        "group of open alerts that are one event, be it a single alert, the largest first. It has no id columns",
        (
            Column("incident_id", "text", "The same from night to night"),
            Column("time", "time", "When it began: the median of its alerts' times"),
            Column("kind", "text", "The commonest among its alerts"),
            Column("direction", "text", "`up` or `down`"),
            Column("n_series", "integer", "How many series have an alert in it, without the totals"),
            Column("group", "text", "The narrowest group that holds them, such as `line=Blue`; or `(all)`"),
            Column("impact", "number", "The sum of their impacts. Where only totals have alerts, the widest one's"),
            Column("is_new", "flag", "Whether all its alerts are new, so false when it merely grows"),
            Column("muted", "flag", "Whether all its alerts are muted"),
            Column("message", "text", "The event in a sentence, to follow `group`"),
        ),
        since=3,
        of_panel=True,
        has_ids=False,
    ),
    "drivers": Table(
        "member, for each split of a total's alert or growth window, the largest first. The ids are the total's",
        (
            Column("alert_id", "text", "The alert that is split; null for a window"),
            Column("window", "text", "The window of `growth` that is split; null for an alert"),
            Column("by", "text", "The id or attribute column that splits it"),
            Column("member", "text", "A value of that column; `(none)` for null, and `(other)` past `drivers.max`"),
            *_with_bounds("contribution", "number", "Its part of the total's `impact` or `change`. A split's add up"),
            Column("share", "number", "The same, as a share of the total's figure. Negative if it went the other way"),
            Column("change_pct", "number", "The member's own change, in percent; null unless it starts positive"),
        ),
        since=3,
        of_panel=True,
    ),
    "periods": Table(
        "calendar period of `periods.units`, from last year's first to the end of this year",
        (
            Column("unit", "text", "`week`, `month`, `quarter` or `year`"),
            Column("start_time", "time", "Its first day"),
            Column("end_time", "time", "Its last day; for timestamps, the last millisecond of that day"),
            Column("actual", "number", "What has been observed of it so far, by `periods.aggregate`"),
            *_with_bounds("total", "number", "The same for all of it, with the mean forecast of the rest"),
            Column("previous_year", "number", "The same period a year before; null unless the series spans it"),
            Column("change_pct", "number", "`total` against that, in percent; null unless that is positive"),
            Column("target", "number", "From `periods.targets`"),
            Column("p_target", "number", "The probability that `total` ends at or above it"),
        ),
        since=3,
    ),
    "alert_history": Table(
        "alert ever raised",
        (
            Column("alert_id", "text", "As in `alerts`"),
            *_CHANGE,
            Column("time", "time", "When it changed"),
            Column("first_run_time", "instant", "The first run that reported it, in UTC"),
            Column("last_run_time", "instant", "The last"),
            Column(
                "state",
                "text",
                "`open`; `settled` once it is too old or too small to alert; `withdrawn` if later data undid it",
            ),
        ),
        since=2,
        of_panel=True,
    ),
    "shared_changes": Table(
        "turn that many series took together, at any time. It has no id columns",
        (
            Column("shared_change", "integer", "1, 2, … in time order, within this run"),
            *_CHANGE,
            *_with_bounds("time", "time", "When they turned: the median of their times, with bounds for their spread"),
            Column("n_series", "integer", "How many did"),
            Column("share", "number", "Their share of the series that were observed then"),
            Column("group", "text", "The attribute value in which it is concentrated, if any"),
        ),
        since=2,
        of_panel=True,
        has_ids=False,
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


def series_tables(wanted: Sequence[str]) -> list[str]:
    """`series`, and then those of the wanted tables that are made series by series."""
    return [name for name, table in TABLES.items() if name == "series" or (name in wanted and not table.of_panel)]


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

_INTERVENTION = Column("name", "text", "The intervention")

IMPACT_TABLES: dict[str, Table] = {
    "effects": Table(
        "intervention and treated series, after one for them all with the ids `(all)`",
        (
            _INTERVENTION,
            Column("start_time", "time", "The first observation under it"),
            Column("end_time", "time", "The last"),
            Column("actual", "number", "What was observed, a step. For `(all)`, the sum of the series then treated"),
            Column("expected", "number", "What would have been without it, a step"),
            *_with_bounds("effect", "number", "`actual` less `expected`"),
            *_with_bounds("effect_pct", "number", "The same in percent of `expected`; null unless that is positive"),
            *_with_bounds("cumulative", "number", "The effect, summed over all the steps"),
            Column(
                "p_positive", "number", "How sure it is that the effect is above zero: one less the one-sided p-value"
            ),
            Column("n_controls", "integer", "How many controls have weight; 0 where only its own past is used"),
            Column("n_series", "integer", "How many series were measured. At 0, the figures are null"),
            Column("message", "text", "Why it was not measured, or should be doubted"),
        ),
    ),
    "paths": Table(
        "measured row of `effects` and observation, from the history that was used to the intervention's end",
        (
            _INTERVENTION,
            Column("time", "time", "Its time"),
            Column("value", "number", "What was observed"),
            *_with_bounds("expected", "number", "What would have been. Before the start, the fit and its scatter"),
            *_with_bounds("cumulative", "number", "The effect so far; null before the start"),
            Column("treated", "flag", "Whether the intervention was in force; for `(all)`, in any series"),
        ),
    ),
    "controls": Table(
        "treated series, start and control",
        (
            _INTERVENTION,
            Column("start_time", "time", "Each repeat of an intervention has controls of its own"),
            Column("control", "text", "The control's ids, joined by ` / `"),
            Column("weight", "number", "Its share of the weight, with each series divided by its size"),
        ),
    ),
}
