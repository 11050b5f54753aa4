"""Which totals each series is a member of, and the ids and attributes of those totals."""

from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Ints
from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.columns.roles import COUNTRY, NOTE, REFUSAL
from knotwise.inputs.covariates.sources import Sources
from knotwise.inputs.grouping import series_of, shown
from knotwise.inputs.ids import to_output
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel

ALL = "(all)"


class Groups:
    """Numbers the totals as their members go by."""

    def __init__(self, layout: Layout, settings: InputSettings) -> None:
        further = layout.columns
        names = [*layout.ids.names, *(attribute.field.name for attribute in further.grouped)]
        self.layout = replace(layout, ids=pa.schema([(name, pa.string()) for name in names]))
        """With ids as text. An attribute that is grouped by is an id too, since only it tells its totals apart."""
        # The added id `metric` has no name in the input, and is never summed over.
        written = [*settings.id_columns, *[None] * (len(layout.ids) - len(settings.id_columns))]
        written += [attribute.name for attribute in further.grouped]
        self._kept = list({tuple(name is None or name in each for name in written): 0 for each in settings.totals})
        self._has_country = settings.country is not None
        self._numbers: dict[tuple[str, ...], int] = {}
        self._constants: list[dict[str, object]] = []
        self._lacking: dict[int, list[str]] = {}

    def add(self, panel: Panel) -> tuple[pl.DataFrame, list[Ints]]:
        """The members' new ids, and for each grouping the number of each member's total."""
        further = self.layout.columns
        columns = [*panel.ids.columns, *(panel.attributes[attribute.field.name] for attribute in further.grouped)]
        ids = pl.DataFrame(
            to_output(pl.Series(column), pa.string()).alias(name)
            for name, column in zip(self.layout.ids.names, columns, strict=True)
        )
        if clashing := [column.name for column in ids if ALL in column.alias("")]:
            raise InputError(
                f'The column "{clashing[0]}" has "{ALL}", which is what input.totals calls a sum. Take those rows out '
                "of the input, since they would be counted twice, or rename them."
            )
        constants = {each.label: panel.attributes[each.field.name].to_pylist() for each in further.attributes}
        if self._has_country:
            assert isinstance(panel.sources, Sources) and panel.sources.countries is not None
            constants[COUNTRY] = [codes[0] if codes else None for codes in panel.sources.countries]
        totals = [np.empty(len(panel), np.int64) for _ in self._kept]
        for series, row in enumerate(ids.iter_rows()):
            own = {label: column[series] for label, column in constants.items()}
            for numbers, kept in zip(totals, self._kept, strict=True):
                total = tuple(part if is_kept else ALL for part, is_kept in zip(row, kept, strict=True))
                numbers[series] = number = self._join(total, own)
                if panel.statuses[series]:
                    self._lacking.setdefault(number, []).append(panel.keys[series])
        return ids, totals

    def _join(self, total: tuple[str, ...], constants: dict[str, object]) -> int:
        """A total has the attributes and the country that all its members share."""
        number = self._numbers.setdefault(total, len(self._numbers))
        if number == len(self._constants):
            self._constants.append(constants)
        self._constants[number] = {k: v for k, v in self._constants[number].items() if v == constants[k]}
        return number

    def totals(self) -> tuple[pl.DataFrame, dict[str, list[object]], pl.Series]:
        """By number: their ids, their constant columns, and a note on the members that they lack."""
        ids = pl.DataFrame(list(self._numbers), dict.fromkeys(self.layout.ids.names, pl.String), orient="row")
        labels = {label for constants in self._constants for label in constants}
        notes = {
            number: f"the total lacks {len(keys):,} unusable series, such as {shown(keys[0])!r}"
            for number, keys in self._lacking.items()
        }
        return (
            ids,
            {label: [each.get(label) for each in self._constants] for label in labels},
            pl.Series([notes.get(number) for number in range(len(ids))], dtype=pl.String),
        )


def as_members(rows: pl.DataFrame, panel: Panel, ids: pl.DataFrame) -> pl.DataFrame:
    """The input's own rows under their new ids, with the columns that the rows of totals have."""
    texts = [pl.repeat(None, len(rows), dtype=pl.String, eager=True).alias(label) for label in (NOTE, REFUSAL)]
    return pl.DataFrame([*ids[series_of(rows, panel.ids)], *rows.get_columns()[panel.ids.num_columns :], *texts])
