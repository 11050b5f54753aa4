"""What must hold of any series under `errors = "auto"`. Each check yields the name and the figures of what does not."""

import re
from types import SimpleNamespace

import numpy as np
import polars as pl

_TABLES = ("fitted", "phases", "growth", "shocks", "alerts", "forecasts")
_WAYS = {"rising": 1, "falling": -1, "flat": 0, "up": 1, "down": -1}
_BOUNDS = ("", "_lower", "_upper")


def find_faults(panel, checks):
    """Rows of a series' id, a fault's name and its figures."""
    result, found = panel.fit(), []
    for row in result.series.iter_rows(named=True):
        if row["status"] in ("failed", "timeout"):
            found.append((row["series_id"], row["status"], row["message"]))
        elif row["status"] == "ok":
            tables = {name: getattr(result, name).filter(series_id=row["series_id"]) for name in _TABLES}
            is_used = pl.col("time").is_in(tables["fitted"]["time"].implode()) | pl.col("value").is_null()
            given = panel.rows.filter(is_used, series_id=row["series_id"])
            one = SimpleNamespace(row=row, given=given, settings=panel.settings, **tables)
            one.values, one.has_exposure = one.fitted["value"].to_numpy(), "exposure" in panel.settings.get("input", {})
            one.size = np.abs(one.values).max()
            found += [(row["series_id"], *fault) for check in checks for fault in check(one)]
    return found


def _differ(one, a, b):
    return a is None or b is None or abs(a - b) > 1e-6 * max(one.size, abs(a))


def _reach(one, ahead=False):
    """The least and the greatest value, each at the exposure of the last step or of every future one."""
    values = one.values[:, None]
    if one.has_exposure:
        exposure, n = one.given["exposure"].to_numpy(), len(values)
        values = values / exposure[:n, None] * (exposure[n:] if ahead else exposure[n - 1 : n])
    return values.min(axis=0), values.max(axis=0)


def parts_add_up(one):
    value, *parts = one.fitted.select("value", "trend", "seasonal", "effects", "residual").to_numpy().T
    if not np.all(np.abs(sum(parts) - value) <= 1e-9 * np.abs(parts).max()):
        yield "the parts do not add up to the value", np.abs(sum(parts) - value).max()


def estimates_lie_within_their_bounds(one):
    for name, table in {"series": pl.DataFrame([one.row]), **{name: getattr(one, name) for name in _TABLES}}.items():
        bounded = [(each, f"{each}_lower", f"{each}_upper") for each in table.columns if f"{each}_lower" in table]
        for columns in bounded + [("forecast", "lower", "upper")] * (name == "forecasts"):
            for middle, lower, upper in table.select(columns).drop_nulls().rows():
                if not lower <= middle <= upper:
                    yield f"{name}.{columns[0]} is outside its bounds", (middle, lower, upper)


def the_level_is_the_last_trend(one):
    last = one.fitted.row(-1, named=True)
    for bound in _BOUNDS:
        if _differ(one, one.row["level" + bound], last["trend" + bound]):
            yield "the level is not the last trend", (bound, one.row["level" + bound], last["trend" + bound])
    if not np.isclose(one.row["slope"], last["slope"], rtol=1e-5, atol=1e-12 * one.size):
        yield "the slope is not the last fitted one", (one.row["slope"], last["slope"])


def slopes_go_the_way_of_their_phase(one):
    last, row = one.phases.row(-1, named=True), one.row
    if (row["phase_start_time"], row["phase_direction"]) != (last["start_time"], last["direction"]):
        yield "series does not tell of the last phase", (row["phase_start_time"], last["start_time"])
    way = _WAYS[last["direction"]]
    if way and (way * row["slope"] <= 0 or way * (row["p_slope_positive"] - 0.5) <= 0):
        yield "the slope is against the direction", (last["direction"], row["slope"], row["p_slope_positive"])
    for phase in one.phases.filter(pl.col("direction") != "flat").iter_rows(named=True):
        way = _WAYS[phase["direction"]]
        inside = one.fitted.filter(pl.col("time").is_between(phase["start_time"], phase["end_time"], closed="none"))
        if way * phase["slope"] <= 0 or way * (phase["end_level"] - phase["start_level"]) < 0:
            yield "a phase's levels or slope are against its direction", phase
        if (way * inside["slope"] < 0).any():
            yield "fitted.slope is against its phase", phase


def phases_tile_the_series(one):
    phases, times = one.phases, one.fitted["time"]
    if [*phases["start_time"], times[-1]] != [times[0], *phases["end_time"]] or not phases["start_time"].is_sorted():
        yield "the phases do not tile the series", phases.select("start_time", "end_time").rows()
    if len(phases) > one.settings.get("phases", {}).get("max", 8):
        yield "too many phases", len(phases)
    for phase in phases.with_columns(before=pl.col("end_level").shift()).iter_rows(named=True):
        if (phase["jump"] is not None) != (phase["begins_with"] == "jump"):
            yield "phases.jump is against begins_with", phase
        elif phase["jump"] is not None:
            if _differ(one, phase["jump"], phase["start_level"] - phase["before"]):
                yield "phases.jump is not the step between the levels", phase
            if phase["before"] > 0 and not np.isclose(phase["jump_pct"], 100 * phase["jump"] / phase["before"]):
                yield "phases.jump_pct is not the jump's", phase
            if (one.shocks.filter(kind="jump", time=phase["start_time"])["size"] * phase["jump"] < 0).any():
                yield "a jump goes one way in shocks and the other in phases", phase


def the_summary_tells_of_the_last_phase(one):
    last, summary = one.phases.row(-1, named=True), one.row["summary"]
    if last["start_level"] == last["end_level"] == 0:
        opening = "Zero since"
    elif last["jump"] is None or abs(last["jump_pct"] or 1) < 0.05:
        opening = f"{last['direction'].capitalize()} since"
    else:
        opening = f"{'Rose' if last['jump'] > 0 else 'Fell'} .*; {last['direction']} since"
    stated = re.match(r"(?:Rose|Fell) ([\d.]+)%", summary)
    if not re.match(opening, summary) or (stated and abs(float(stated[1]) - abs(last["jump_pct"])) > 0.51):
        yield "the summary is not of the last phase", (summary, last)
    if re.search(r"\b(nan|inf)\b|^(Rose|Fell) 0%|rising since[^(]*\([-−]|falling since[^(]*\(\+", summary, re.I):
        yield "the summary makes no sense", summary


def growth_is_the_change_of_the_trend(one):
    trend = one.fitted["trend"] / (one.given["exposure"][: len(one.values)] if one.has_exposure else 1)
    trend = dict(zip(one.fitted["time"], trend, strict=True))
    for window in one.growth.iter_rows(named=True):
        if window["start_time"] in trend and window["end_time"] in trend:
            change = trend[window["end_time"]] - trend[window["start_time"]]
            slack = 0.02 * abs(change) + 1e-6 * max(map(abs, trend.values()))
            if not window["change_lower"] - slack <= change <= window["change_upper"] + slack:
                yield "growth is not the change of the trend", (change, window)


def alerts_agree_with_the_phases(one):
    for alert in one.alerts.iter_rows(named=True):
        way = _WAYS[alert["direction"]]
        if alert["impact"] is not None and way * alert["impact"] <= 0:
            yield "an impact is against its direction", alert["message"]
        if alert["kind"] not in ("bend", "jump"):
            continue
        phase = one.phases.filter(start_time=alert["time"])
        if phase.is_empty():
            yield "an alert begins no phase", alert["message"]
        elif alert["kind"] == "jump" and not way * (phase["jump"][0] or 0) > 0:
            yield "a jump alert is no such jump in phases", (alert["message"], phase["jump"][0])
        expected = one.row["level"] - alert["impact"]
        if alert["impact_pct"] is not None and _differ(one, alert["impact_pct"] / 100 * expected, alert["impact"]):
            yield "an impact is not from the level", (alert["impact"], alert["impact_pct"], one.row["level"])


def impacts_are_possible(one):
    (least,), (most,) = _reach(one)
    for alert in one.alerts.filter(pl.col("kind") != "outlier").drop_nulls("impact").iter_rows(named=True):
        if alert["kind"] == "stopped":  # It is sized by the values, whatever their exposure.
            least, most = one.values.min(), one.values.max()
        if abs(alert["impact"]) > 1.1 * (max(most, 0) - min(least, 0)):
            yield "an impact is larger than the series has been", (alert["impact"], least, most)
        if least >= 0 and (alert["impact_pct"] or 0) < -100 - 1e-6:
            yield "a fall of over 100%", alert["impact_pct"]


def nothing_leaves_the_bounds(one):
    if not (bounds := one.settings["model"].get("bounds")):
        return
    changes, outliers = one.alerts.filter(pl.col("kind") != "outlier"), one.alerts.filter(kind="outlier")
    figures = {
        "series.level": [one.row["level" + bound] for bound in _BOUNDS],
        "fitted.trend": one.fitted.select("trend" + bound for bound in _BOUNDS),
        "phases": one.phases.select("start_level", "end_level") if not one.has_exposure else [],
        "forecasts": one.forecasts.select("forecast", "mean", "lower", "upper", "trend"),
        "the course behind an impact": one.row["level"] - changes.filter(pl.col("kind") != "stopped")["impact"],
        "what an outlier was expected to be": one.values[-1] - outliers.select("^impact(_lower|_upper)?$").to_numpy(),
        "the size of an impact": bounds[0] + np.abs(changes.select("^impact(_lower|_upper)?$").to_numpy()),
    }
    for name, each in figures.items():
        each = np.asarray(each, float)
        if (outside := each[(each < bounds[0] - 1e-9) | (each > bounds[1] + 1e-9)]).size:
            yield f"{name} leaves the bounds", outside[np.abs(outside).argmax()]


def nothing_is_far_beyond_the_data(one):
    if one.forecasts.select("forecast", "lower", "upper").null_count().sum_horizontal().item():
        yield "a forecast is null", None
    mean, forecast, lower, upper = one.forecasts.select("mean", "forecast", "lower", "upper").to_numpy().T
    least, most = _reach(one, ahead=True)
    top, bottom = np.maximum(most, upper), np.minimum(least, lower)
    if (np.maximum(mean - top, bottom - mean) > top - np.minimum(bottom, 0)).any():
        yield "a mean is far beyond the data and its bounds", (np.nanmax(mean), upper.max(), one.size)
    size = np.maximum(np.abs(least), np.abs(most))[0]
    if abs(forecast[0]) > 5 * size:
        yield "the next forecast is far beyond the data", (forecast[0], size)
    if len(one.values) >= 8 and upper[0] - lower[0] > 100 * size:
        yield "the next interval is a hundred times the data", (lower[0], upper[0], size)
    if abs(one.row["level"]) > 3 * np.abs(_reach(one)).max():
        yield "the level is far beyond the data", (one.row["level"], one.size)


def one_wild_last_value_is_no_trend(one):
    usual, first = np.abs(one.values[:-1]).max(), one.forecasts.row(0, named=True)
    if np.count_nonzero(one.values) < 10 or one.has_exposure or abs(one.values[-1]) < 10 * usual:
        return
    if max(abs(one.row["level"]), abs(first["forecast"] or 0)) > 3 * usual:
        yield "one wild last value is the level", (usual, one.values[-1], one.row["level"], first["forecast"])
    elif (first["upper"] or 0) > 100 * usual:
        yield "one wild last value widens the band a hundredfold", (usual, one.values[-1], first["upper"])


def no_interval_is_far_narrower_than_the_noise(one):
    """That is, than a quarter of the width that the last values' noise calls for, where it was plain to see."""
    rows = one.given.drop_nulls("value").tail(10)
    if len(rows) < 6 or (rows["value"] == 0).any() or one.settings["input"].keys() & {"weight", "standard_error"}:
        return
    seen = min(np.median(np.abs(np.diff(rows[column].to_numpy(), 2))) for column in ("value", "noise"))
    noise, first = seen / 0.6745 / np.sqrt(6), one.forecasts.row(0, named=True)
    noise *= min(abs(first["forecast"]) / rows["value"].abs().median(), 1.0)
    if first["upper"] - first["lower"] < noise:
        yield "an interval is far narrower than the noise", (first["lower"], first["upper"], noise)


AGREEMENT = (
    parts_add_up,
    estimates_lie_within_their_bounds,
    the_level_is_the_last_trend,
    slopes_go_the_way_of_their_phase,
    phases_tile_the_series,
    the_summary_tells_of_the_last_phase,
    growth_is_the_change_of_the_trend,
    alerts_agree_with_the_phases,
    impacts_are_possible,
)
SENSE = (
    nothing_leaves_the_bounds,
    nothing_is_far_beyond_the_data,
    one_wild_last_value_is_no_trend,
    no_interval_is_far_narrower_than_the_noise,
)
