"""Give each alert of a total the incident of the members that explain it."""

import numpy as np
import polars as pl

from knotwise.arrays import Floats, Ints
from knotwise.batch.incidents.groups import Group, Groups
from knotwise.inputs.totals.members import STEPS_AWAITED

_LEAST_EXPLAINED = 0.1
"""Of a total's impact. It is low, because members that are too noisy for alerts of their own may have the rest."""
_MOST_SPREADS = 5.0
"""How far apart a total's alert and an incident may be dated."""


def with_totals(alerts: pl.DataFrame, events: Ints, spreads: Floats, groups: Groups) -> Ints:
    """`alerts` are of one direction, and `events` numbers each by one of its alerts' rows.

    A total that no members explain joins an incident whose group holds all of it. Failing that it begins one, which
    narrower totals may then join.
    """
    series, time, impact = (alerts[name].to_numpy() for name in ("series", "time", "impact"))
    hierarchy, events, impact = groups.hierarchy, events.copy(), np.abs(np.nan_to_num(impact))
    # A total waits for a member's missing rows before it falls.
    felt_by = time + STEPS_AWAITED * ((alerts["kind"] == "stopped") * alerts["step"].fill_null(0)).to_numpy()
    is_total = hierarchy.is_total[series]
    totals, members = np.flatnonzero(is_total), np.flatnonzero(~is_total)
    owners = hierarchy.owners[:, series[members]]
    counts = np.bincount(events[members], minlength=len(events))
    wide: dict[int, Group] = {
        event: groups.narrowest(series[events == event]) for event in np.flatnonzero(counts > 1).tolist()
    }
    for row in totals[np.argsort(-hierarchy.sizes[series[totals]], kind="stable")].tolist():
        distance = np.abs(time[row] - time[row].clip(time, felt_by)) / np.hypot(spreads, spreads[row])
        inside = members[(owners == series[row]).any(axis=0)]
        explained = np.bincount(events[inside], impact[inside], len(events))
        is_near = np.bincount(events[inside], distance[inside] <= _MOST_SPREADS, len(events)) > 0
        best = int(np.argmax(explained * is_near))
        if is_near[best] and explained[best] >= _LEAST_EXPLAINED * impact[row]:
            events[row] = best
            continue
        own = hierarchy.members_of(series[row])
        around = [event for event in wide if distance[event] <= _MOST_SPREADS and groups.holds(wide[event], own)]
        if around:
            events[row] = min(around, key=distance.item)
        else:
            wide[row] = groups.narrowest(own)
    return events
