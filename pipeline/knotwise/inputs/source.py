"""An input, opened: its layout, and its rows in one canonical form."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.config.model import ModelSettings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs import ids
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.steps import given_step
from knotwise.inputs.columns.reading import column_readers, columns_of
from knotwise.inputs.covariates.events import EVENTS
from knotwise.inputs.dialects import Dialect, dialects_of
from knotwise.inputs.formats import table
from knotwise.inputs.formats.frames import FrameTable
from knotwise.inputs.layout import Layout
from knotwise.inputs.origins import open_origin
from knotwise.inputs.parsing.time_forms import ORDERED_FORMS
from knotwise.inputs.parsing.times import TYPED_DATES, TimeSurvey, as_dtype
from knotwise.inputs.rows import RowReader, common_dtype
from knotwise.inputs.selecting.file import Form, SelectingFile
from knotwise.inputs.selecting.reading import read_selecting
from knotwise.inputs.selection import Selection
from knotwise.inputs.skipped import Skipped


class Source:
    """Opening settles what needs a whole column: how its times and numbers are spelled. Typed dates need no pass."""

    def __init__(self, name: str, selections: Sequence[Selection], settings: InputSettings, notes: list[str]) -> None:
        self.name, self._selections, self.settings = name, selections, settings
        self._time_dtype = common_dtype([selection.time_dtype for selection in selections])
        self._decimals: dict[Selection, str] = {}
        self._findings = [*_describe_tables(selections), *notes]
        self._skipped = Skipped(name_files=False)
        self.layout = self._survey()
        self._further = column_readers(selections, self._decimals, settings)
        self.layout = replace(self.layout, columns=columns_of(self._further, self.layout.ids.names, settings))
        self._layout_of_rows = self.layout
        self._attributes = (*self.layout.columns.attributes, *self.layout.columns.grouped)
        for name, _, field in self._attributes:
            if field.name != name:
                self.note(f'The attribute "{name}" is "{field.name}" in the output, which has a "{name}" already')
        self._model: ModelSettings | None = None
        if settings.totals and not self._selections[0].id_names:
            raise InputError(f"input.totals adds up series, but {self.name} has only one. Set input.id.")
        given_step(settings.frequency, Axis(self.layout.time_type))

    @property
    def notes(self) -> list[str]:
        """The format, the guesses and the rows left out; complete once `batches` is exhausted."""
        return [*self._findings, *self._skipped.notes()]

    def note(self, finding: str) -> None:
        self._findings.append(finding)

    def prepare_for(self, model: ModelSettings) -> None:
        """Takes in the model's keys that bear on reading, and refuses now those that do not suit these times."""
        if model == self._model:
            return
        layout = self.layout
        layout.check_times(model)
        keys = {"model.holidays": model.holidays, "input.country": self.settings.country}
        if (dated := [key for key, given in keys.items() if given]) and not Axis(layout.time_type).is_calendar:
            raise ConfigError(
                f"{dated[0]} needs dates, but the times in {self.name} are plain numbers. Remove it, or say how the "
                "numbers spell dates with input.time_format."
            )
        others = {key: file for key, file in layout.selecting.items() if key != EVENTS.key}
        self.layout = replace(layout, model=model, selecting=others)
        if model.events is not None:
            self.select(model.events, EVENTS)
        self._model = model

    def select(self, path: Any, form: Form) -> SelectingFile:
        """Reads a selecting file, or a frame, once, and adds it to the layout. Raises `InputError` at a bad row."""
        if form.key not in self.layout.selecting:
            written, fields = self._selections[0].id_names, self._layout_of_rows.ids
            scope = dict(zip([*written, *fields.names[len(written) :]], fields, strict=True))
            scope |= {attribute.name: attribute.field for attribute in self._attributes}
            file, notes = read_selecting(path, form, scope, self.layout, self.settings)
            self._findings += notes
            self.layout = replace(self.layout, selecting={**self.layout.selecting, form.key: file})
        return self.layout.selecting[form.key]

    def batches(self) -> Iterator[pl.DataFrame]:
        """The id columns, `time` (never null), `value` (null if missing), and the further columns under their labels.

        A series' rows keep the input's order.
        """
        self._skipped = Skipped(name_files=len(self._selections) > 1)
        is_empty = True
        for batch in _gathered(self._frames()):
            is_empty = False
            yield batch
        if self.settings.unreadable == "error":
            self._skipped.refuse_half_read(self.name)
        if is_empty:
            causes = "".join(f" {note}." for note in self._skipped.notes()) or " Check the job that writes it."
            raise InputError(f"There are no rows of data in {self.name}.{causes}")

    def _frames(self) -> Iterator[pl.DataFrame]:
        as_written = [reader.column for reader in self._further if reader.kind != "numbers"]
        for selection in self._selections:
            decimal = self._decimals[selection]
            reader = RowReader(
                self._layout_of_rows, self.settings, decimal, self._time_dtype, self._skipped, self._further
            )
            yield from (reader.read(cells, selection) for cells in selection.cells(as_written) if len(cells.rows))

    def _survey(self) -> Layout:
        settings, times = self.settings, TimeSurvey()
        dialects = dialects_of(self._selections, self.name)
        for dialect in dialects:
            self._gather(dialect)
            self._settle_decimal(dialect, is_alone=len(dialects) == 1)
            times.merge(dialect.times)
        column = "the header" if settings.layout == "wide" else ", ".join(settings.time_columns)
        has_dates = self._time_dtype == pl.Date
        reader, has_years = (TYPED_DATES, False) if has_dates else times.settle(settings, self.name, column)
        for dialect in dialects if len(dialects) > 1 else ():
            dialect.check_order(reader.spelling, settings)
        form, _, remark = reader.spelling
        if remark or form not in ("typed", "number"):
            key = "date_order" if form in ORDERED_FORMS else "time_format"
            self._findings.append(f"Times are spelled as {form}{f': {remark}' if remark else ''} (input.{key})")
        return Layout(self._id_schema(), reader, has_years)

    def _gather(self, dialect: Dialect) -> None:
        for selection in dialect.selections:
            with_values = self.settings.decimal == "auto" and selection.has_text_values
            if with_values or self._time_dtype != pl.Date:
                for time, values in selection.survey(with_values=with_values):
                    dialect.times.add(as_dtype(time, self._time_dtype))
                    if values:
                        dialect.decimals.add(pl.concat(values))

    def _settle_decimal(self, dialect: Dialect, *, is_alone: bool) -> None:
        mark: str = self.settings.decimal
        if mark == "auto":
            mark, note = dialect.decimals.settle(dialect.name, dialect.delimiter)
            if note:
                self._findings.append(note if is_alone else f"In {dialect.name}: {note}")
        self._decimals |= dict.fromkeys(dialect.selections, mark)

    def _id_schema(self) -> pa.Schema:
        """Files that disagree on an id's type have it as text."""
        names = self._selections[0].id_names
        for selection in self._selections:
            if selection.id_names != names:
                raise InputError(f"Only some files have an id column: compare {selection.table.name} with the first.")
        by_column = zip(*(selection.id_dtypes for selection in self._selections), strict=True)
        kinds = [{ids.output_type(dtype) for dtype in dtypes if dtype != pl.Null} for dtypes in by_column]
        types = [kind.pop() if len(kind) == 1 else pa.string() for kind in kinds]
        has_metric = self.settings.layout == "long" and not isinstance(self.settings.value, str)
        renamed = ids.output_names(names, ["metric"] * has_metric)
        for name, new in zip(names, renamed, strict=True):
            if new != name:
                self._findings.append(f'The id column "{name}" is "{new}" in the output, which has a "{name}" already')
        return pa.schema([*zip(renamed, types, strict=True), *[("metric", pa.string())] * has_metric])


def open_source(settings: InputSettings) -> Source:
    origin = open_origin(settings)
    selections = [Selection(each, partitions, settings) for each, partitions in origin.tables]
    return Source(origin.name, selections, settings, origin.notes)


def from_frame(frame: Any, settings: InputSettings) -> Source:
    """A polars, pandas or Arrow frame, a pandas Series, or one array of values at the times 1, 2, …"""
    return Source(FrameTable.name, [Selection(FrameTable(frame, settings), {}, settings)], settings, [])


def _gathered(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Joins the rows of small files, so that a thousand partitions are not a thousand batches."""
    held, count = [], 0
    for frame in frames:
        held.append(frame)
        count += frame.height
        if 2 * count > table.BATCH_CELLS:
            yield pl.concat(held, rechunk=True)
            held, count = [], 0
    if count:
        yield pl.concat(held, rechunk=True)


def _describe_tables(selections: Sequence[Selection]) -> Iterator[str]:
    for form, count in Counter(selection.table.form for selection in selections).items():
        yield f"Read as {form}" + (f" ({count:,} files)" if len(selections) > 1 else "")
    if ignored := list(dict.fromkeys(name for selection in selections for name in selection.ignored)):
        yield "Ignored the columns that are not times: " + ", ".join(ignored[:10]) + ", …" * (len(ignored) > 10)
