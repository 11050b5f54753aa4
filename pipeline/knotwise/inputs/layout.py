"""What is settled once for a whole input, and travels with each chunk of its rows."""

from dataclasses import dataclass
from datetime import date, datetime

import pyarrow as pa

from knotwise.config.model import Time


@dataclass(frozen=True)
class Layout:
    ids: pa.Schema
    """The id columns, under the output's names and types."""
    time_type: pa.DataType
    has_years: bool = False
    """Whether the times are numbers, some of which look like years."""

    def read_time(self, time: Time) -> float | date:
        """A time from the config, as a date or datetime if the data's times are such."""
        if isinstance(time, str):
            return datetime.fromisoformat(time)
        if isinstance(time, date) or not pa.types.is_temporal(self.time_type):
            return time
        return date(int(time), 1, 1)
