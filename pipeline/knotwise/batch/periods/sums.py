"""A series' periods, from its observations and its joint paths. A step belongs to the period that its time is in."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.batch.finishing.drafts import reconciles
from knotwise.batch.periods.calendar import PER_YEAR
from knotwise.batch.periods.draft import PERCENTILES, Period, draft_table
from knotwise.batch.periods.reach import Reach
from knotwise.config.history import PeriodUnit
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel
from knotwise.summary import Columns, Summary


class _Steps(NamedTuple):
    """Observed and to come, in the terms that are aggregated."""

    clocks: Floats
    """A step before the first observation, the observations, the paths' steps, and one more."""
    values: Floats
    paths: Floats
    means: Floats


class PeriodSums:
    """Takes each series' paths as it is fitted, so that only one series' are ever held."""

    def __init__(self, panel: Panel, settings: Settings) -> None:
        self.reach, self._panel, self._settings = Reach(panel, settings), panel, settings
        self._clocks = self.reach.calendar.clocks(panel.times)
        self._totals = panel.sources.totals_at(panel) if panel.sources else None
        self._tails = np.array([1 - settings.output.level, 1 + settings.output.level]) / 2
        self._periods: list[Period] = []

    def take(self, series: int, summary: Summary) -> Summary:
        """The summary without its paths. Where they will be reconciled, its forecasts go on as far as they did."""
        units = [unit for unit, is_fine in self.reach.is_fine.items() if is_fine[series]]
        notes = summary.notes.copy()
        if summary.columns and (coarse := [unit for unit in self.reach.is_fine if unit not in units]):
            notes.append(f"it has no periods of a {coarse[0]}, as its step is longer")
        if summary.paths is None:
            return summary._replace(notes=notes)
        if self.reach.steps[series] == self.reach.most_steps:
            notes.append(f"periods that end more than {self.reach.most_steps:,} steps ahead have no total")
        forecasts = _by_name(summary.columns["forecasts"])
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is published as null.
            means, shown = summary.paths.mean(axis=1), np.flatnonzero(~np.isnan(forecasts["mean"]))
            means[shown] = forecasts["mean"][shown]
            steps = self._steps(series, summary.paths, means)
            for unit in units:
                self._add(series, unit, steps)
            columns = summary.columns
            if reconciles(self._settings):
                columns = columns | {"forecasts": self._extended(series, forecasts, summary.paths, means)}
        return summary._replace(notes=notes, columns=columns, paths=None)

    def table(self) -> pa.Table:
        return draft_table(self._periods, self._panel.ids, self.reach.calendar)

    def _steps(self, series: int, paths: Floats, means: Floats) -> _Steps:
        rows, count = slice(*self._panel.offsets[series : series + 2]), self.reach.steps[series]
        ahead = np.append(-self._panel.positions[rows.stop - 1], np.arange(1, count + 2))
        around = self.reach.clocks(np.full(len(ahead), series), ahead)
        values, paths, means = self._panel.values[rows], paths[:count], means[:count]
        if self._totals is not None:
            totals = self._totals[rows]
            if self._settings.periods.aggregate == "last":
                values = totals
            else:
                values = np.append(values[0], np.diff(totals))
                paths, means = (np.diff(each, axis=0, prepend=totals[-1]) for each in (paths, means))
        return _Steps(np.concatenate([around[:1], self._clocks[rows], around[1:]]), values, paths, means)

    def _add(self, series: int, unit: PeriodUnit, steps: _Steps) -> None:
        numbers, n = self.reach.calendar.numbers(steps.clocks, unit), len(steps.values)
        before, observed, future, beyond = numbers[0], numbers[1 : n + 1], numbers[n + 1 : -1], numbers[-1]
        first, last = self.reach.spans[unit][:, series].tolist()
        for number in range(max(first, observed[0]), last + 1):
            earlier = number - PER_YEAR[unit]
            is_spanned = before < earlier < numbers[n + 1]
            previous = self._aggregate(steps.values[_within(observed, earlier)]) if is_spanned else np.nan
            values, rest = steps.values[_within(observed, number)], _within(future, number)
            period = Period(series, unit, number, self._aggregate(values), previous)
            if number >= beyond:
                self._periods.append(period)
            elif rest.start == rest.stop:
                self._periods.append(period._replace(total=period.actual, lower=period.actual, upper=period.actual))
            else:
                self._periods.append(self._with_forecast(period, values, steps, rest))

    def _aggregate(self, values: Floats) -> float:
        aggregate = self._settings.periods.aggregate
        if not len(values):
            return np.nan
        return float(values[-1] if aggregate == "last" else values.sum() / (len(values) if aggregate == "mean" else 1))

    def _with_forecast(self, period: Period, values: Floats, steps: _Steps, rest: slice) -> Period:
        aggregate, so_far, divisor = self._settings.periods.aggregate, values.sum(), 1
        if aggregate == "last":
            rest, so_far = slice(rest.stop - 1, rest.stop), 0.0
        elif aggregate == "mean":
            divisor = len(values) + rest.stop - rest.start
        else:
            period = period._replace(actual=so_far)
        draws = np.sort(so_far + steps.paths[rest].sum(axis=0)) / divisor
        lower, upper = _quantiles(draws, self._tails).tolist()
        return period._replace(
            total=(so_far + steps.means[rest].sum()) / divisor,
            lower=lower,
            upper=upper,
            first_step=rest.start + 1,
            last_step=rest.stop,
            divisor=divisor,
            settled=so_far / divisor,
            percentiles=None if self._settings.periods.targets is None else _quantiles(draws, PERCENTILES),
        )

    def _extended(self, series: int, forecasts: dict[str, Floats], paths: Floats, means: Floats) -> Columns:
        shown = len(forecasts["horizon"])
        horizons = np.arange(shown + 1.0, len(paths) + 1)
        lower, upper = _quantiles(np.sort(paths[shown:]), self._tails).T
        last = self._panel.positions[self._panel.offsets[series + 1] - 1]
        further = {"horizon": horizons, "time": last + horizons, "mean": means[shown:], "lower": lower, "upper": upper}
        return {name: np.append(own, further.get(name, horizons * np.nan)) for name, own in forecasts.items()}


def _within(numbers: Ints, number: int) -> slice:
    return slice(*numbers.searchsorted((number, number + 1)).tolist())


def _quantiles(ordered: Floats, shares: Floats) -> Floats:
    """Along the last axis. Each is one of the draws, so those of counts are whole."""
    return ordered[..., np.rint(shares * (ordered.shape[-1] - 1)).astype(np.int64)]


def _by_name(columns: Columns) -> dict[str, Floats]:
    pairs = (
        zip([key], [rows], strict=True) if isinstance(key, str) else zip(key, rows, strict=True)
        for key, rows in columns.items()
    )
    return {name: np.asarray(column, np.float64) for each in pairs for name, column in each}
