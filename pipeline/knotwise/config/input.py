"""The `[input]` section: where the data are and how to read them."""

import math
import re
import zoneinfo
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from knotwise.config.section import Section

NamedTimeFormat = Literal[
    "auto", "number", "yyyymmdd", "yyyymm", "yyyyww", "yyyyq", "excel",
    "epoch_days", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns",
]  # fmt: skip

MAX_LEVELS = 50
"""Of a categorical regressor, over the whole panel."""

_FREQUENCY_WORDS = {
    "hourly": "1h", "daily": "1d", "weekdays": "weekday", "weekly": "1w",
    "monthly": "1mo", "quarterly": "3mo", "yearly": "1y", "annual": "1y",
}  # fmt: skip
_FREQUENCY = re.compile(r"auto|weekday|numeric|irregular|[1-9]\d{0,5}(y|q|mo|w|d|h|m|s|ms)|(?=.*[1-9])\d+(\.\d+)?")


class InputSettings(Section):
    path: str | None = None
    """A file, folder, glob, hive-partitioned folder or object-store URL; a Delta or Iceberg table; a DuckDB or SQLite
    file, or a `postgresql://` URL."""
    table: str | None = None
    """The table or view to read from a database."""
    query: str | None = None
    """A query to read from a database, in place of `input.table`."""
    id: str | tuple[str, ...] = "series_id"
    """The column or columns that name a series; `[]` for a single series."""
    time: str | tuple[str, ...] = "time"
    """The time column, or its parts, such as `["year", "month", "day"]`."""
    value: str | tuple[str, ...] = "value"
    """The value column. With a list, each is a series, named in an added id column `metric`."""
    weight: str | None = None
    """A column of relative precisions. Zero ignores the row."""
    standard_error: str | None = None
    """A column in the value's units. It fixes the variances up to one estimated factor."""
    exposure: str | None = None
    """A column of people or time at risk. Knots, slopes and growth are then the rate's."""
    regressors: tuple[str, ...] = ()
    """Numeric, boolean or categorical columns, the last of up to 50 levels. Rows after a series' last value, with a
    null value, give their future, and that of `input.exposure`."""
    country: str | None = None
    """A column with a code such as `"US"` or `"NZ-AUK"`, whose holidays a series has in place of `model.holidays`."""
    attributes: tuple[str, ...] = ()
    """Columns that are constant within a series, such as region. They are copied to `series` and `alerts`."""
    totals: tuple[tuple[str, ...], ...] = ()
    """Groupings of ids and attributes whose sums are fitted as series too: `[["region"], []]`. A summed-over id reads
    `(all)`."""
    cumulative: bool = False
    """The values are running totals. Their increments are modelled, and `forecasts` are totals again."""
    unfinished: int = Field(default=0, ge=0)
    """The last N steps of the panel are still filling up. They are not fitted, and forecasts start at the first."""
    layout: Literal["long", "wide"] = "long"
    """`"wide"` is a row per series, with the times across the header."""
    frequency: str = "auto"
    """The time step, found for each series unless given: `"1mo"`, `"weekday"`, `"irregular"` or a number."""
    duplicates: Literal["error", "sum", "mean", "last"] = "error"
    """What to do with two rows for one time; `"error"` makes that series `invalid`."""
    absent: Literal["missing", "zero"] = "missing"
    """What a period without a row means; `"zero"` suits sales and event counts."""
    strays: Literal["drop", "keep"] = "drop"
    """What to do with a date far from the rest of its series, such as 9999-12-31. A dropped one is named."""
    unreadable: Literal["error", "drop"] = "error"
    """What to do with a time or a value that cannot be read. Dropped ones are counted."""
    missing_values: tuple[float | str, ...] = ()
    """Values that mean "missing", beside the usual tokens: `[-999, "conf."]`."""
    replace: tuple[str, ...] = ()
    """Texts in the value column that stand for numbers: `["<1=0.5", "-=0"]`."""
    format: Literal["auto", "parquet", "csv", "excel"] = "auto"
    """The kind of file, found from its first bytes unless given. `"csv"` is any delimited text."""
    encoding: str = "auto"
    """The encoding of a text file, such as `"cp1251"`."""
    delimiter: str = "auto"
    """The character between the fields of a text file; or `"tab"`, or `"whitespace"` for aligned columns."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark of numbers held as text. The other mark then groups thousands."""
    header_row: int | None = Field(default=None, ge=1, le=1_000_000_000)
    """The line or sheet row with the column names; by default, the first that has those of this section."""
    sheet: str | None = None
    """The worksheet's name; by default, the one that has the columns."""
    time_format: NamedTimeFormat | str = "auto"
    """How times held as text or numbers are spelled: one of these names, or a pattern such as `"%d.%m.%Y"`."""
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    """The order of day, month and year in dates such as 01/02/2024."""
    timezone: str | None = None
    """The zone whose clock and days count, such as `"Europe/Berlin"`; by default, the data's own."""

    @field_validator("frequency", mode="before")
    @classmethod
    def _known_frequency(cls, given: Any) -> str:
        text = str(given).strip()
        # To pandas "1M" is a month, and "1m" is a minute here.
        frequency = "" if re.fullmatch(r"\d+MS?", text) else _FREQUENCY_WORDS.get(text.lower(), text.lower())
        if not _FREQUENCY.fullmatch(frequency):
            raise ValueError(
                f'"{given}" is not a frequency; give a duration such as "15m", "1h", "1d", "1w", "1mo" or "5y", '
                'a number, "weekday", "numeric", "irregular" or "auto"'
            )
        return frequency

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str) -> str:
        try:
            if given.lower() != "auto":
                "".encode(given)
        except LookupError:
            raise ValueError(f'"{given}" is not an encoding; give one such as "utf-8" or "cp1252"') from None
        return given.lower()

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str) -> str:
        if given.lower() in ("tab", "\\t"):
            return "\t"
        if given.lower() in ("auto", "whitespace"):
            return given.lower()
        if len(given) != 1 or given in '"\r\n':
            raise ValueError('give one character such as ";", or "tab", "whitespace" or "auto"')
        return given

    @field_validator("replace")
    @classmethod
    def _texts_and_numbers(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        for rule in given:
            text, _, number = rule.rpartition("=")
            if not (text and re.fullmatch(r"\s*[-+]?\d*\.?\d+([eE][-+]?\d+)?\s*", number) and float(number) < math.inf):
                raise ValueError(f'"{rule}" is not a text, an equals sign and a number, as in "<1=0.5"')
        return given

    @field_validator("time_format")
    @classmethod
    def _name_or_pattern(cls, given: str) -> str:
        if "%" not in given and given not in get_args(NamedTimeFormat):
            raise ValueError(f'give a pattern such as "%d.%m.%Y", or one of {", ".join(get_args(NamedTimeFormat))}')
        return given

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, given: str | None) -> str | None:
        if given is None:
            return None
        zones = {zone.lower(): zone for zone in zoneinfo.available_timezones() - {"localtime", "Factory"}}
        if given.lower() not in zones:
            raise ValueError(f'"{given}" is not a time zone; give a name such as "Europe/Berlin" or "UTC"')
        return zones[given.lower()]

    @model_validator(mode="after")
    def _one_role_a_column(self) -> Self:
        names = [*self.id_columns, *((*self.time_columns, *self.value_columns) if self.layout == "long" else ())]
        if not self.time_columns or not self.value_columns:
            raise ValueError("input.time and input.value each need at least one column")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'the column "{twice[0]}" is named twice among input.id, input.time and input.value')
        return self

    @model_validator(mode="after")
    def _further_columns_can_work(self) -> Self:
        for key in ("weight", "standard_error", "exposure", "regressors", "country", "attributes"):
            names = _listed(getattr(self, key) or ())
            if names and self.layout == "wide" and key not in ("country", "attributes"):
                raise ValueError(
                    f"input.{key} needs a cell for each time, which the wide layout has only for the value; "
                    "give the data a row for each time, or remove the key"
                )
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f'the column "{twice[0]}" is named twice in input.{key}')
            if key == "regressors" and (own := [name for name in names if name in self.value_columns]):
                raise ValueError(f'the column "{own[0]}" cannot be both in input.value and in input.regressors')
        known = (*self.id_columns, *self.attributes)
        if unknown := [name for grouping in self.totals for name in grouping if name not in known]:
            raise ValueError(f'input.totals groups by "{unknown[0]}"; add it to input.id or input.attributes')
        if self.totals and not self.id_columns:
            raise ValueError("input.totals adds up series, but input.id is empty, so there is only one")
        if whole := [grouping for grouping in self.totals if set(self.id_columns) <= set(grouping)]:
            raise ValueError(
                f"the grouping {list(whole[0])} of input.totals has every id column, so it adds up nothing"
            )
        return self

    @property
    def id_columns(self) -> tuple[str, ...]:
        return _listed(self.id)

    @property
    def time_columns(self) -> tuple[str, ...]:
        return _listed(self.time)

    @property
    def value_columns(self) -> tuple[str, ...]:
        return _listed(self.value)


def _listed(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names
