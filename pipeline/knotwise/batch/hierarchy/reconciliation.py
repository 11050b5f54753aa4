"""Make the forecasts of totals and their members add up, at each time that a total has a forecast for.

The wider a forecast's own interval, the further it moves. Only the totals' rows are kept: a member's new forecast
follows from its old one and its totals' multipliers, so the members are read again a part at a time.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats, Ints
from knotwise.batch.alerts.columns import as_declared
from knotwise.batch.finishing.parts import Parts
from knotwise.batch.hierarchy.members import Grouped
from knotwise.batch.hierarchy.projection import Forecasts, multipliers, summing_matrix
from knotwise.batch.hierarchy.shifting import bounds_of
from knotwise.config.settings import Settings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.snapping import period_starts
from knotwise.inputs.calendars.steps import given_step
from knotwise.inputs.grouping import series_of
from knotwise.inputs.runs import Runs

ROWS_AT_ONCE = 4_000_000
"""About the most of the members' forecasts that are held. More take further passes."""
_POWER = 1.5
"""Of an interval's width, in its weight. The variance's 2 would suit independent errors, but members' are not."""
_TRUST = 8
"""The widest totals' weights are multiplied by this power of their width over the sum of their members'. Members miss a
trend that they share, each in its noise, and then outvote the total that sees it. So it all but keeps its forecast,
unless summing has made it no surer than they are."""
_ALLOWANCE_WIDTH = 4.0
"""A member without a forecast is expected to add its usual value, with about that much as its standard deviation."""
_STEPS_TO_LEARN = 7
_READ = ("horizon", "time", "mean", "forecast", "lower", "upper")
_IRREGULAR = "its times are irregular, so its forecasts are not made to add up (see input.frequency)"
_LACKING = (
    "{:,} of its forecasts are not the sum of its members', as they allow for members without a mean forecast then, "
    "such as those that failed, are too short or are late"
)
_UNBOUNDED = "{:,} of its forecasts cannot be the sum of its members' within model.bounds"
_ZEROED = "it has ended while its totals go on, so it is forecast to add nothing (see forecast.reconcile)"


class Reconciliation:
    def __init__(self, parts: Parts, panel: Grouped, settings: Settings) -> None:
        self._parts, self._panel, self._settings = parts, panel, settings
        self._bounds = bounds_of(settings)
        is_total, count = panel.hierarchy.is_total, len(panel.hierarchy.is_total)
        self._is_irregular = is_total & panel.facts["is_irregular"] & panel.facts["usable"]
        self._is_widest = np.isin(np.arange(count), min(map(np.unique, panel.hierarchy.owners), key=len, default=[]))
        self._lost = _lately_lost(panel)
        totals = self._gathered(is_total & ~self._is_irregular, -np.inf, np.inf)
        self._times, place = np.unique(totals["time"].to_numpy(), return_inverse=True)
        self._keys = place * count + totals["series"].to_numpy()
        self._pull, self._sums = np.zeros((2, len(totals)))
        self._n_lacking, self._n_unbounded = np.zeros((2, count), np.int64)
        self._is_zeroed = np.zeros(count, bool)
        self._summed: tuple[Ints, Ints, Any] | None = None

        edges = np.searchsorted(place, np.arange(len(self._times) + 1)).tolist()
        loads = np.add.reduceat(panel.hierarchy.sizes[totals["series"]], edges[:-1]).clip(max=count).cumsum()
        passes = [*np.unique(loads // ROWS_AT_ONCE, return_index=True)[1].tolist(), len(self._times)]
        for first, stop in pairwise(passes):
            members = self._gathered(~is_total, self._times[first], self._times[stop - 1])
            ends = [np.searchsorted(members["time"].to_numpy(), self._times, side) for side in ("left", "right")]
            for at in range(first, stop):
                rows = slice(edges[at], edges[at + 1])
                self._solve(self._times[at], rows, totals[rows], members[ends[0][at] : ends[1][at]])

    def shifts(self, number: int, table: pa.Table) -> pl.DataFrame:
        """For a part's rows: `series`, `horizon`, `mean`, `floor`, the `new` mean, and whether it `is_zeroed`."""
        rows, hierarchy = self._rows(number, table), self._panel.hierarchy
        series, time = rows["series"].to_numpy(), rows["time"].to_numpy()
        place = np.searchsorted(self._times, time)
        is_known = rows["is_known"].to_numpy() & (np.append(self._times, np.nan)[place] == time)

        def found(totals: Ints, values: Floats, otherwise: float) -> Floats:
            keys = np.where(is_known & (totals >= 0), place * len(hierarchy.is_total) + totals, -1)
            at = np.searchsorted(self._keys, keys)
            return np.where(np.append(self._keys, -2)[at] == keys, np.append(values, 0)[at], otherwise)

        pulls = np.array([found(owners[series], self._pull, np.nan) for owners in hierarchy.owners], ndmin=2)
        is_member, own = ~np.isnan(pulls).all(axis=0), rows["mean"].to_numpy()
        forecasts, sums = self._forecasts(rows), found(series, self._sums, np.nan)
        new = np.where(is_member | rows["is_zeroed"].to_numpy(), forecasts.moved(np.nansum(pulls, axis=0)), own)
        self._is_zeroed[series[rows["is_zeroed"].to_numpy()]] = True
        return rows.select(
            "series", "horizon", "mean", "is_zeroed", floor=forecasts.floor, new=np.where(np.isnan(sums), new, sums)
        )

    def notes(self, chunk: slice) -> Iterator[tuple[int, str]]:
        """For `series.message`, by place in the chunk. The chunk's `shifts` come first."""
        causes = {
            _IRREGULAR: self._is_irregular,
            _LACKING: self._n_lacking,
            _UNBOUNDED: self._n_unbounded,
            _ZEROED: self._is_zeroed,
        }
        for text, counts in causes.items():
            for place in np.flatnonzero(counts[chunk]).tolist():
                yield place, text.format(counts[chunk][place])

    def _solve(self, time: float, rows: slice, totals: pl.DataFrame, given: pl.DataFrame) -> None:
        numbers = totals["series"].to_numpy()
        if self._summed is None or not np.array_equal(numbers, self._summed[0]):
            which, members = self._panel.hierarchy.pairs(numbers)
            members, columns = np.unique(members, return_inverse=True)
            self._summed = numbers, members, summing_matrix(which, columns, (len(numbers), len(members)))
        _, members, summing = self._summed
        places = np.searchsorted(members, given["series"].to_numpy())
        is_member = np.append(members, -1)[places] == given["series"].to_numpy()
        given, places = given.filter(is_member), places[is_member]

        every = np.array(self._allowances(members, time))
        is_lacking = every[0] != 0
        every[:, places], is_lacking[places] = self._forecasts(given), ~given["has_mean"].to_numpy()
        forecasts = Forecasts(*every)
        own = self._forecasts(totals)._replace(weight=self._trusted(totals, summing @ forecasts.weight ** (1 / _POWER)))
        self._pull[rows] = multipliers(summing, forecasts, own)
        sums = summing @ forecasts.moved(summing.T @ self._pull[rows])
        self._sums[rows] = sums.clip(*self._bounds)
        is_shown = totals["horizon"].to_numpy() <= self._settings.forecast.horizon
        self._n_lacking[numbers] += is_shown & (summing @ is_lacking > 0)
        self._n_unbounded[numbers] += is_shown & ~np.isclose(sums, self._sums[rows], rtol=1e-7, atol=0)

    def _trusted(self, totals: pl.DataFrame, members_widths: Floats) -> Floats:
        """The totals' weights."""
        numbers = totals["series"].to_numpy()
        widths = (totals["upper"] - totals["lower"]).to_numpy() + _ALLOWANCE_WIDTH * self._lost[numbers]
        is_surer = self._is_widest[numbers] & (widths < members_widths)
        share: Floats = np.divide(widths, members_widths, np.ones(len(widths)), where=is_surer)
        return _weights(widths) * share**_TRUST

    def _forecasts(self, rows: pl.DataFrame) -> Forecasts:
        """The floor is one that its own interval keeps above: zero, a running total's last value, or `model.bounds`."""
        series, mean, lower, upper, is_zeroed = (
            rows[name].to_numpy() for name in ("series", "mean", "lower", "upper", "is_zeroed")
        )
        least = self._panel.facts["last_total"][series]
        floor = np.where(is_zeroed | (np.minimum(lower, mean) >= least), least, -np.inf).clip(*self._bounds)
        ceiling = np.full(len(rows), self._bounds[1])
        return Forecasts(np.where(is_zeroed, floor, mean), _weights((upper - lower) * ~is_zeroed), floor, ceiling)

    def _allowances(self, members: Ints, time: float) -> Forecasts:
        """What each would be expected to add if it had no forecast for this time."""
        facts = {name: self._panel.facts[name][members] for name in ("first", "last", "step", "closes", "has_ended")}
        is_there = (facts["first"] <= time) & ~(facts["has_ended"] & (facts["closes"] <= time))
        added, held = self._panel.facts["usual"][members] * is_there, self._panel.facts["last_total"][members]
        if self._settings.input.cumulative:
            added = added * np.nan_to_num((time - facts["last"]) / facts["step"]).clip(min=0)
        floor = np.where(added >= 0, held, -np.inf)
        return Forecasts(held + added, _weights(_ALLOWANCE_WIDTH * added), floor, np.full(len(members), np.inf))

    def _gathered(self, chosen: Bools, first: float, last: float) -> pl.DataFrame:
        """These series' rows between two times, by time and then by series."""
        names = [*self._parts.layout.ids.names, *map(self._parts.name_of, _READ)]
        numbers = [number for number, chunk in self._panel.chunks.items() if chosen[chunk].any()]
        wanted = (
            pl.lit(pl.Series(chosen)).gather("series") & pl.col("is_known") & pl.col("time").is_between(first, last)
        )
        frames = (
            self._rows(number, self._parts.read("forecasts", number, names))
            for number in numbers or self._parts.numbers[:1]
        )
        return pl.concat(frame.filter(wanted) for frame in frames).sort("time", maintain_order=True)

    def _rows(self, number: int, table: pa.Table) -> pl.DataFrame:
        """Where there is no mean, the median stands in for it. With a given frequency, a time is its period's start.

        A member that has ended `is_zeroed` if its forecasts run on into its totals', which no longer count it.
        """
        layout, chunk = self._parts.layout, self._panel.chunks[number]
        rows = as_declared(table.select([self._parts.name_of(name) for name in _READ]), _READ)
        is_first = (rows["horizon"] == 1).to_numpy()
        heads = series_of(
            table.select(layout.ids.names).filter(is_first), self._panel.labels.select(layout.ids.names)[chunk]
        )
        rows = rows.with_columns(
            series=chunk.start + heads[is_first.cumsum() - 1],
            has_mean=pl.col("mean").is_not_null(),
            mean=pl.col("mean").fill_null(pl.col("forecast")),
        )
        series, facts = rows["series"].to_numpy(), self._panel.facts
        runs = Runs(np.diff(np.flatnonzero(is_first), append=len(rows)))
        rows = rows.with_columns(
            is_known=pl.all_horizontal(pl.col("time", "mean", "lower", "upper").is_not_null()),
            is_zeroed=facts["has_ended"][series]
            & (runs.spread(runs.last(rows["time"].to_numpy())) > facts["totals_last"][series]),
        )
        axis = Axis(layout.time_type)
        if (step := given_step(self._settings.input.frequency, axis)) is None or rows.is_empty():
            return rows
        ticks = rows["time"].fill_null(0).to_numpy().astype(np.int64 if axis.resolution else np.float64)
        return rows.with_columns(time=period_starts(ticks, axis, step).astype(np.float64))


def _lately_lost(panel: Grouped) -> Floats:
    """For each total, the usual values of members that closed so lately that its own fit may not believe it yet."""
    facts, owners = panel.facts, panel.hierarchy.owners
    is_lost = facts["has_ended"] & (facts["totals_last"] < facts["closes"] + _STEPS_TO_LEARN * facts["step"])
    groupings, members = np.nonzero(is_lost & (owners >= 0))
    return np.bincount(owners[groupings, members], np.abs(facts["usual"][members]), len(is_lost)).astype(np.float64)


def _weights(widths: Floats) -> Floats:
    return np.asarray(np.abs(widths).clip(max=1e100) ** _POWER)
