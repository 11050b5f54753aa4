"""Find the alerts that came too close together, in time and in the panel, to be chance.

This is a scan over groups of series and times, scored by a Bayes factor. An event strikes each series of a group with
one unknown probability, at about one time. Against that, alerts come independently, at the rate that the panel has
at most times for changes of their size. The likeliest event is taken out, and the scan repeated.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints

_STRETCHES = 8
"""The usual rate is the median over this many stretches of the lookback, so that an event does not raise it."""
_LEAST_SPREAD, _SPREAD_PER_LOOKBACK = 0.4, 1 / 70
"""In steps: by how much the series of one event differ, beyond what their own intervals say."""
_MOST_TIMES = 128


class Alerts(NamedTuple):
    """Alerts of one direction. All but `size` are on the line of `as_numbers`."""

    time: Floats
    width: Floats
    """Of the time's interval."""
    step: Floats
    span: Floats
    """The lookback."""
    size: Floats
    """In percent."""


class Partition(NamedTuple):
    """One way to put the panel's series in groups."""

    groups: Ints
    """Of each alert."""
    sizes: Ints
    """How many series each group has."""


class _Event(NamedTuple):
    evidence: float
    alerts: Ints


def spreads(alerts: Alerts) -> Floats:
    """The scale of a Laplace distribution for each alert's distance from its event."""
    least = np.maximum(_LEAST_SPREAD * alerts.step, _SPREAD_PER_LOOKBACK * alerts.span)
    return np.asarray(np.hypot(least, alerts.width / 6))


def find_events(alerts: Alerts, partitions: list[Partition]) -> Ints:
    """A number for each alert, which those of one event share. The first partition is the whole panel."""
    scan, events = _Scan(alerts, partitions), np.arange(len(alerts.time))
    is_free = np.ones(len(events), bool)
    groups = [(place, rows) for place in range(len(partitions)) for rows in scan.by_group(place, events)]
    queue = [(-math.inf, number) for number in range(len(groups))]
    while queue:
        number = heapq.heappop(queue)[1]
        place, rows = groups[number]
        event = scan.likeliest(place, rows[is_free[rows]])
        if event.evidence <= 0:
            continue
        # Taking alerts out never adds evidence, so one that is still ahead of the others' last scores is the best.
        if not queue or event.evidence >= -queue[0][0]:
            for each in scan.separated(event):
                events[each.alerts], is_free[each.alerts] = each.alerts.min(), False
        heapq.heappush(queue, (-event.evidence, number))
    return events


class _Scan:
    def __init__(self, alerts: Alerts, partitions: list[Partition]) -> None:
        self._time, self._partitions, self._spread = alerts.time, partitions, spreads(alerts)
        by_chance = _usual_counts(alerts) / (partitions[0].sizes.sum() * alerts.span)
        self._peak = -np.log(2 * self._spread * by_chance)
        self._n_groups = [np.count_nonzero(each.sizes > 1) for each in partitions]
        self._n_times = float(np.median(alerts.span / (2 * self._spread)))

    def by_group(self, place: int, rows: Ints) -> list[Ints]:
        """Those of the groups that have several of these alerts, and several series."""
        groups, sizes = self._partitions[place]
        rows = rows[sizes[groups[rows]] > 1]
        rows = rows[np.argsort(groups[rows], kind="stable")]
        return [each for each in np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1) if len(each) > 1]

    def likeliest(self, place: int, rows: Ints) -> _Event:
        """Among these alerts of one group. The evidence is the log of the posterior odds."""
        if len(rows) < 2:
            return _Event(0.0, rows)
        groups, sizes = self._partitions[place]
        size, counted = sizes[groups[rows[0]]], np.arange(len(rows))
        times = np.unique(self._time[rows])
        if len(times) > _MOST_TIMES:
            times = np.unique(np.quantile(self._time[rows], np.linspace(0, 1, _MOST_TIMES), method="nearest"))
        gains = self._peak[rows] - np.abs(self._time[rows] - times[:, None]) / self._spread[rows]
        # Under a uniform prior, a given k of n series are struck with probability 1 / ((n + 1) C(n, k)).
        choices = np.log((size - counted).clip(min=1) / np.minimum(counted + 1, size))
        evidence = (-np.sort(-gains) - choices).cumsum(axis=1)[:, 1:]
        time, more = np.unravel_index(evidence.argmax(), evidence.shape)
        prior = math.log((size + 1) * self._n_groups[place] * max(self._n_times, 1))
        return _Event(evidence[time, more] - prior, rows[np.argsort(-gains[time], kind="stable")[: more + 2]])

    def separated(self, event: _Event) -> list[_Event]:
        """The event, or else likelier ones in a few narrower groups. What strikes most groups at once is one event."""
        best = [event]
        for place in range(1, len(self._partitions)):
            found = [self.likeliest(place, rows) for rows in self.by_group(place, event.alerts)]
            found = [each for each in found if each.evidence > 0]
            is_likelier = sum(each.evidence for each in found) > sum(each.evidence for each in best)
            if is_likelier and 2 * len(found) <= self._n_groups[place]:
                best = found
        return best


def _usual_counts(alerts: Alerts) -> Floats:
    """For each alert, how many of at least half its size a lookback usually has.

    Where they are few, the median is zero, and each stretch that has any counts as one.
    """
    stretch = ((alerts.time.max() - alerts.time) / alerts.span * _STRETCHES).astype(np.int64).clip(max=_STRETCHES - 1)
    sizes = [np.sort(alerts.size[stretch == each]) for each in range(_STRETCHES)]
    counts = [len(each) - np.searchsorted(each, alerts.size / 2) for each in sizes]
    return np.asarray(1 + np.maximum(_STRETCHES * np.median(counts, axis=0), np.count_nonzero(counts, axis=0)))
