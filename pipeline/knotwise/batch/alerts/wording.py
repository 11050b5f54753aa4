"""An alert and a shared change in a sentence, the same in the tables, the summary and the webhook."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from knotwise.inputs.calendars.axis import Axis
from knotwise.wording import Step, dated, moment


def told(tick: float, axis: Axis, frequency: str | None = None, *, is_exact: bool = True) -> str:
    """A time on the line of `as_numbers`, with its preposition."""
    time: float | date = tick
    if axis.is_calendar:
        time = datetime(1970, 1, 1) + timedelta(milliseconds=int(axis.wall(np.array([tick], np.int64))[0]))
        time = time if axis.resolution == 1 else time.date()
    elif float(tick).is_integer() and abs(tick) < 1e18:
        time = int(tick)
    return dated(time, frequency) if is_exact else f"around {moment(time, frequency)}"


def data_end(manifest: dict[str, Any]) -> str:
    last = manifest["last_time"]
    if isinstance(last, str):
        last = (datetime if "T" in last else date).fromisoformat(last)
    return "an unknown time" if last is None else moment(last, manifest.get("frequency"))


def alert_sentence(alert: dict[str, Any], axis: Axis) -> str:
    """`alert` has its series' `frequency`."""
    impact, percent, step = alert["impact"], alert["impact_pct"], Step.of(alert["frequency"])
    is_exact = alert["kind"] in ("stopped", "outlier") or alert["time_lower"] == alert["time_upper"]
    when = told(alert["time"], axis, alert["frequency"], is_exact=is_exact)
    if alert["kind"] == "stopped":
        usual = "" if impact is None else f", against a usual {amount(-impact)} {step.each}"
        return f"Stopped {when}: nothing for {step.times(round(alert['silent']))}{usual}"
    if alert["kind"] == "outlier":
        opening = f"Unusually {'low' if alert['direction'] == 'down' else 'high'} {when}"
        return opening if impact is None else f"{opening}: {_distance(impact, percent)} what was forecast"
    verb = {"bend": "Turned", "jump": "Jumped"}[alert["kind"]]
    opening = f"{verb} {alert['direction']} {when}"
    return opening if impact is None else f"{opening}: now {_distance(impact, percent)} where it was heading"


def _distance(impact: float, percent: float | None) -> str:
    size = amount(abs(impact)) + ("" if percent is None else f" ({amount(abs(percent), 2)}%)")
    return f"{size} {'below' if impact < 0 else 'above'}"


def shared_sentence(change: dict[str, Any], axis: Axis, frequency: str | None) -> str:
    verb = {"bend": "turned {}", "jump": "jumped {}", "stopped": "stopped"}[change["kind"]].format(change["direction"])
    when = told(change["time"], axis, frequency, is_exact=change["time_lower"] == change["time_upper"])
    return f"{change['n_series']:,} series ({amount(100 * change['share'], 2)}%) {verb} {when}"


def certainty(probability: float) -> str:
    return f"{min(round(100 * probability), 99)}% sure"


def amount(number: float, digits: int = 3) -> str:
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:.{digits}g}"
