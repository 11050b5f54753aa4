"""Adding the series of `input.totals` to a sorted panel, a few members at a time."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import polars as pl

from knotwise.batch.external_sort import ExternalSort, unpack_rows
from knotwise.batch.lengths import ROWS_AT_ONCE, group_starts, series_lengths, whole_series
from knotwise.config.input import InputSettings
from knotwise.config.model import ModelSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.columns.roles import NOTE
from knotwise.inputs.layout import Layout
from knotwise.inputs.totals.groups import Groups, as_members
from knotwise.inputs.totals.members import TOTAL, added_up, clean_members, contributions
from knotwise.inputs.totals.sums import total_rows


def with_totals(
    sorter: ExternalSort, layout: Layout, settings: InputSettings, spill_to: Path | None
) -> tuple[ExternalSort, Layout]:
    """The members' rows and the totals', sorted anew under ids that are text.

    Members are summed as cleaning leaves them, and the partial sums are sorted externally too.
    """
    groups, whole = Groups(layout, settings), replace(layout, model=ModelSettings(), selecting={})
    as_given = settings.model_copy(update={"absent": "missing", "cumulative": False} if settings.cumulative else {})
    extended = ExternalSort(len(groups.layout.ids), spill_to)
    with closing(ExternalSort(1, spill_to)) as partial:
        for rows in whole_series(sorter, layout, *series_lengths(sorter, whole, as_given), ROWS_AT_ONCE):
            panel, in_doubt = clean_members(rows, whole, as_given)
            ids, totals = groups.add(panel)
            extended.add(members := as_members(rows, panel, ids))
            series, shares = contributions(panel, in_doubt, layout.columns, settings)
            for numbers in totals:
                partial.add(added_up(shares.with_columns(pl.Series(TOTAL, numbers[series]))))
        if not partial.rows:
            return extended, groups.layout

        ids, constants, lacks = groups.totals()
        given = [pl.Series(label, column, members.schema[label]) for label, column in constants.items()]
        for packed in partial.chunks(group_starts(*partial.series(), ROWS_AT_ONCE)):
            rows = total_rows(unpack_rows(packed, [TOTAL]), layout.columns, Axis(layout.time_type), settings)
            owners = rows.drop_in_place(TOTAL)
            notes = pl.select(pl.concat_str(lacks.gather(owners), rows[NOTE], separator="; ", ignore_nulls=True))
            rows = rows.with_columns(notes.to_series().replace("", None).alias(NOTE))
            rows = pl.DataFrame([*ids[owners], *rows, *(column.gather(owners) for column in given)])
            extended.add(pl.concat([members.clear(), rows], how="diagonal"))
    return extended, groups.layout
