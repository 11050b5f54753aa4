"""What is settled once for a whole input, and travels with each chunk of its rows."""

import calendar
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.config.model import ModelSettings, Time
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.columns.roles import Columns
from knotwise.inputs.parsing.time_forms import FORMS, ORDERED_FORMS
from knotwise.inputs.parsing.times import TimeReader, TimeSurvey
from knotwise.inputs.selecting.file import SelectingFile


class Period(NamedTuple):
    start: datetime
    length: str | None
    """A polars duration; None for an instant."""


@dataclass(frozen=True)
class Layout:
    ids: pa.Schema
    """The id columns, under the output's names and types."""
    times: TimeReader
    has_years: bool = False
    """Whether the times are numbers, some of which look like years."""
    columns: Columns = field(default_factory=Columns)
    model: ModelSettings = field(default_factory=ModelSettings)
    """For its holidays, and for the values that it refuses."""
    selecting: Mapping[str, SelectingFile] = field(default_factory=dict)
    """The selecting files, by the config keys that give them."""
    end: float | None = None
    """The tick of the panel's last step, where `input.unfinished` needs it."""

    @property
    def time_type(self) -> pa.DataType:
        return self.times.time_type

    def check_times(self, model: ModelSettings) -> None:
        """Refuse a fixed knot or jump of the wrong calendar now, and not after compiling."""
        for time in (*model.fixed_knots, *model.fixed_jumps):
            self.read_time(time)

    def read_time(self, time: Time) -> float | Period:
        """A time from the config: a period if the data's times are a calendar's, and a number if not."""
        read = _read(time, self.times)
        if pa.types.is_temporal(self.time_type):
            if isinstance(read, Period):
                return read
            if 1 <= read < 9999:
                start = datetime(int(read), 1, 1) + timedelta(days=read % 1 * (365 + calendar.isleap(int(read))))
                return Period(start, None if read % 1 else "1y")
            raise ConfigError(f"The config gives the time {time}, but the data's times are dates. Give a date.")
        if not isinstance(read, Period):
            return read
        if not self.has_years:
            raise ConfigError(f"The config gives the time {time}, but the data's times are plain numbers. Give one.")
        year = read.start.year
        return year + (read.start.timetuple().tm_yday - 1) / (365 + calendar.isleap(year))


@lru_cache(maxsize=256)
def _read(time: Time, reader: TimeReader) -> float | Period:
    """Tries the data's own spelling, and then all the others."""
    if isinstance(time, datetime):
        return Period(time.astimezone(UTC) if time.tzinfo else time, None)
    if isinstance(time, date):
        return Period(datetime(time.year, time.month, time.day), "1d")
    cell = pl.Series([time])
    is_year = len(str(time).strip().partition(".")[0]) <= 4 and not reader.spelling.form.startswith("yyyy")
    is_own = reader.spelling.form != "typed" and (not is_year or reader.spelling.form in ORDERED_FORMS)
    if not (is_own and reader.read(cell)[0] is not None):
        survey = TimeSurvey()
        survey.add(cell)
        try:
            reader, _ = survey.settle(InputSettings(), "the config", "")
            is_clear = reader.spelling.form not in ORDERED_FORMS or not reader.spelling.remark or "." in str(time)
        except InputError:
            is_clear = False
        if not is_clear:
            raise ConfigError(f'The config\'s time "{time}" is unclear. Write it as in 2024-03-15.')
    read = reader.read(cell)[0]
    if isinstance(read, datetime):
        return Period(read.astimezone(UTC) if read.tzinfo else read, None)
    if isinstance(read, date):
        form = FORMS.get(reader.spelling.form)
        return Period(datetime(read.year, read.month, read.day), form.period if form else "1d")
    return float(read)
