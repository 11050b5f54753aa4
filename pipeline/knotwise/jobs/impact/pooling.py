"""Adding up spells, of one series or of many, into the rows of `effects` and `paths`."""

from typing import Any, NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.inputs.panel import as_numbers
from knotwise.jobs.impact import student
from knotwise.jobs.impact.estimate import Estimate
from knotwise.jobs.impact.placebos import correlation
from knotwise.jobs.impact.spells import Treated


class Member(NamedTuple):
    treated: Treated
    estimates: list[Estimate]
    """Of its spells under one intervention, in time order."""


class _Sum:
    """Of quantities at the same times, with the standard error of their sum at any one correlation."""

    def __init__(self, count: int) -> None:
        self.value, self.expected, self._low, self._high, self._errors, self._variances = np.zeros((6, count))

    def add(self, at: Any, value: Floats, expected: Floats, error: Floats, low: Any, high: Any) -> None:
        for total, part in zip(
            (self.value, self.expected, self._low, self._high, self._errors, self._variances),
            (value, expected, low, high, error, error**2),
            strict=True,
        ):
            total[at] += part

    def error(self, correlation: float) -> Floats:
        return np.sqrt((1 - correlation) * self._variances + correlation * self._errors**2)

    def bounds(self, correlation: float, multiple: float) -> tuple[Floats, Floats]:
        """Of `expected`."""
        reach = multiple * self.error(correlation)
        return np.maximum(self.expected - reach, self._low), np.minimum(self.expected + reach, self._high)


def pooled(members: list[Member], level: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The figures of one row of `effects`, and the columns of its `paths`. Times are as `as_numbers` gives them."""
    clocks = [as_numbers(member.treated.panel.times) for member in members]
    spans = [clock[each.rows] for member, clock in zip(members, clocks, strict=True) for each in member.estimates]
    times = np.unique(np.concatenate(spans))
    steps, running, is_treated = _Sum(len(times)), _Sum(len(times)), np.zeros(len(times), bool)
    for member, clock in zip(members, clocks, strict=True):
        _add_steps(steps, times, member, clock)
        for each in member.estimates:
            is_treated[np.searchsorted(times, clock[each.spell.during])] = True
            _add_running(running, times, member.treated.panel.values, each, clock)

    found = [each.counterfactual for member in members for each in member.estimates]
    sizes = np.array([each.spread.mean[-1] * len(each.expected) for each in found])
    together = correlation([each.placebos for each in found], sizes)
    dof = float(np.average([each.spread.dof for each in found], weights=sizes if sizes.any() else None))
    multiple = student.quantile((1 + level) / 2, dof)

    low, high = running.bounds(together, multiple)
    begun = np.where(is_treated.cumsum() > 0, running.value, np.nan)
    paths = {
        "time": times,
        "value": steps.value,
        **_bounded("expected", steps.expected, *steps.bounds(together, multiple)),
        **_bounded("cumulative", begun - running.expected, begun - high, begun - low),
        "treated": is_treated,
    }
    actual, count, error = running.value[-1], is_treated.sum(), running.error(together)[-1]
    expected = np.array([running.expected[-1], high[-1], low[-1]])
    effects, is_known = actual - expected, (expected > 0) & (expected[0] > 0)
    t = effects[0] / error if error else np.sign(effects[0]) * 1e300
    return {
        "start_time": times[is_treated][0],
        "end_time": times[is_treated][-1],
        "actual": actual / count,
        "expected": expected[0] / count,
        **_bounded("effect", *effects / count),
        **_bounded("effect_pct", *100 * effects / np.where(is_known & (actual >= 0), expected, np.nan)),
        **_bounded("cumulative", *effects),
        "p_positive": student.probability_below(t, dof),
        "n_controls": len({control for each in found for control in each.shares}),
    }, paths


def _bounded(name: str, middle: Any, lower: Any, upper: Any) -> dict[str, Any]:
    return {name: middle, f"{name}_lower": lower, f"{name}_upper": upper}


def _add_steps(steps: _Sum, times: Floats, member: Member, clock: Floats) -> None:
    """Where no spell has an expectation of a series, it adds its value to both sides, so the sum keeps its level."""
    values = member.treated.panel.values
    expected, errors, low, high = values.copy(), np.zeros(len(values)), values.copy(), values.copy()
    for each in reversed(member.estimates):
        found, history = each.counterfactual, each.rows[: len(each.counterfactual.fitted)]
        expected[each.rows] = np.append(found.fitted, found.expected)
        errors[history] = np.sqrt(np.mean((values[history] - found.fitted) ** 2))
        errors[each.spell.during] = found.spread.step
        low[each.rows], high[each.rows] = each.limits
    kept = np.isin(clock, times)
    steps.add(np.searchsorted(times, clock[kept]), *(each[kept] for each in (values, expected, errors, low, high)))


def _add_running(running: _Sum, times: Floats, values: Floats, spell: Estimate, clock: Floats) -> None:
    """From the spell's start on, its totals so far."""
    found, during = spell.counterfactual, spell.spell.during
    counts = np.searchsorted(clock[during], times, side="right")
    rows = counts[counts > 0] - 1
    totals = (values[during].cumsum(), found.expected.cumsum(), found.spread.mean * np.arange(1, len(during) + 1))
    running.add(counts > 0, *(each[rows] for each in totals), *((rows + 1) * limit for limit in spell.limits))
