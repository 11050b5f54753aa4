"""The tables `effects`, `paths` and `controls`, from the estimates of every spell."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.grouping import shown
from knotwise.inputs.ids import to_output
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import as_numbers
from knotwise.inputs.totals.groups import ALL
from knotwise.jobs.impact.estimate import Estimate
from knotwise.jobs.impact.gathering import Gathered
from knotwise.jobs.impact.pooling import Member, pooled
from knotwise.jobs.impact.spells import INTERVENTIONS, Treated
from knotwise.schema import IMPACT_TABLES, impact_schema

_MOST_NOTES = 4


def build_tables(
    gathered: Gathered, outcomes: list[list[Estimate | str]], layout: Layout, level: float
) -> dict[str, pa.Table]:
    """`outcomes` are those of each treated series' spells. An intervention's own row comes before its series'."""
    named: dict[str, list[tuple[Member, list[str]]]] = {
        row.cells["name"]: [] for row in layout.selecting[INTERVENTIONS.key].rows
    }
    for treated, own in zip(gathered.treated, outcomes, strict=True):
        for name in treated.faults:
            named[name].append(_member(treated, name, own))

    rows = _Rows(layout, level)
    for name, members in named.items():
        if len(layout.ids):
            rows.add([ALL] * len(layout.ids), name, [each for each, _ in members], _pooled_notes(members))
        for member, notes in members:
            ids = [to_output(pl.Series(column), pa.string())[0] for column in member.treated.panel.ids.columns]
            rows.add(ids, name, [member], notes)
            rows.add_controls(ids, name, member, gathered.pool.keys)
    return {name: rows.table(name) for name in IMPACT_TABLES}


def _member(treated: Treated, name: str, outcomes: list[Estimate | str]) -> tuple[Member, list[str]]:
    own = [each for spell, each in zip(treated.spells, outcomes, strict=True) if spell.name == name]
    estimates = [each for each in own if isinstance(each, Estimate)]
    faults = [*treated.faults[name], *(each for each in own if isinstance(each, str))]
    notes = [f"{'left out' if estimates else 'not measured'}: {fault}" for fault in faults]
    return Member(treated, estimates), list(dict.fromkeys([*notes, *(n for each in estimates for n in each.notes)]))


def _pooled_notes(members: list[tuple[Member, list[str]]]) -> list[str]:
    if len(members) <= 1:
        return members[0][1] if members else ["not measured: it matches no series"]
    counts = Counter(note for member, notes in members for note in (notes if member.estimates else ["not measured"]))
    notes = [f"{count:,} of {len(members):,} series: {note}" for note, count in counts.most_common()]
    return notes[:_MOST_NOTES] + ["see each series' row for more"] * (len(notes) > _MOST_NOTES)


class _Rows:
    def __init__(self, layout: Layout, level: float) -> None:
        self._layout, self._level = layout, level
        self._parts: dict[str, list[tuple[list[str], str, dict[str, Any]]]] = defaultdict(list)

    def add(self, ids: list[str], name: str, members: list[Member], notes: list[str]) -> None:
        figures: dict[str, Any] = {}
        if measured := [member for member in members if member.estimates]:
            figures, paths = pooled(measured, self._level)
            self._parts["paths"].append((ids, name, paths))
        figures |= {"n_series": len(measured), "message": "; ".join(notes) or None}
        self._parts["effects"].append((ids, name, {column: [figure] for column, figure in figures.items()}))

    def add_controls(self, ids: list[str], name: str, member: Member, keys: list[str]) -> None:
        for each in member.estimates:
            shares = sorted(each.counterfactual.shares.items(), key=lambda item: -item[1])
            columns = {
                "start_time": np.repeat(as_numbers(member.treated.panel.times)[each.spell.during[0]], len(shares)),
                "control": [shown(keys[control]) for control, _ in shares],
                "weight": [share for _, share in shares],
            }
            self._parts["controls"].append((ids, name, columns))

    def table(self, table: str) -> pa.Table:
        parts, layout = self._parts[table], self._layout
        counts = [len(next(iter(columns.values()))) for _, _, columns in parts]
        owners = np.repeat(np.arange(len(parts)), counts)
        labels = [[*ids, name] for ids, name, _ in parts]
        arrays = [pa.array([each[i] for each in labels], pa.string()).take(owners) for i in range(len(layout.ids) + 1)]
        schema = impact_schema(table, layout.ids, layout.time_type)
        for column, field in zip(IMPACT_TABLES[table].columns[1:], list(schema)[len(arrays) :], strict=True):
            pieces = [each.get(column.name, [None] * n) for (_, _, each), n in zip(parts, counts, strict=True)]
            if column.kind in ("number", "time"):
                numbers = np.concatenate([np.empty(0), *(np.asarray(piece, np.float64) for piece in pieces)])
                known = np.isfinite(numbers)
                is_time = column.kind == "time"
                numbers = np.where(known, numbers, 0)
                arrays.append(Axis(field.type).times(numbers, known) if is_time else pa.array(numbers, mask=~known))
            else:
                arrays.append(pa.chunked_array([pa.array(piece, field.type) for piece in pieces], field.type))
        return pa.table(arrays, schema=schema).combine_chunks()
