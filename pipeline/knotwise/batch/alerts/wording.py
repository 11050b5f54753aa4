"""An alert and a shared change in a sentence, the same in the tables, the summary and the webhook."""

from typing import Any

from knotwise.inputs.calendars.axis import Axis


def alert_sentence(alert: dict[str, Any], axis: Axis) -> str:
    """`time` is on the line of `as_numbers`."""
    when, impact, percent = axis.text(alert["time"]), alert["impact"], alert["impact_pct"]
    if alert["kind"] == "stopped":
        usual = "" if impact is None else f", against a usual {amount(-impact)} a step"
        return f"Stopped at {when}: nothing for {alert['silent']:,.0f} step{'s' * (alert['silent'] != 1)}{usual}"
    if alert["kind"] == "outlier":
        opening = f"Unusually {'low' if alert['direction'] == 'down' else 'high'} at {when}"
        return opening if impact is None else f"{opening}: {_distance(impact, percent)} what was forecast"
    verb = {"bend": "Turned", "jump": "Jumped"}[alert["kind"]]
    opening = f"{verb} {alert['direction']} {'at' if alert['time_lower'] == alert['time_upper'] else 'around'} {when}"
    return opening if impact is None else f"{opening}: now {_distance(impact, percent)} where it was heading"


def _distance(impact: float, percent: float | None) -> str:
    size = amount(abs(impact)) + ("" if percent is None else f" ({amount(abs(percent), 2)}%)")
    return f"{size} {'below' if impact < 0 else 'above'}"


def shared_sentence(change: dict[str, Any], axis: Axis) -> str:
    verb = {"bend": "turned {}", "jump": "jumped {}", "stopped": "stopped"}[change["kind"]].format(change["direction"])
    when = f"{'at' if change['time_lower'] == change['time_upper'] else 'around'} {axis.text(change['time'])}"
    return f"{change['n_series']:,} series ({amount(100 * change['share'], 2)}%) {verb} {when}"


def certainty(probability: float) -> str:
    return f"{min(round(100 * probability), 99)}% sure"


def amount(number: float, digits: int = 3) -> str:
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:.{digits}g}"
