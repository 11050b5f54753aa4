"""Keeping count of the rows that belong to no series, for the run's notes."""

from collections import Counter

import polars as pl

from knotwise.exceptions import InputError

NO_ID = "had no id"
NO_TIME = "had no time"
NOT_DATA = "held a note or a total, or no readable time"
BAD_VALUE = "had an unreadable value"

_EXAMPLES = 3


class Skipped:
    def __init__(self, *, name_files: bool) -> None:
        self._name_files = name_files
        self.counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = {}
        self._orphans: Counter[str] = Counter()
        self._valued = 0

    def add(self, reason: str, flags: pl.Series, name: str, rows: pl.Series, texts: pl.Series | None = None) -> None:
        if not flags.any():
            return
        self.counts[reason] += int(flags.sum())
        examples = self._examples.setdefault(reason, [])
        for index in flags.arg_true().head(_EXAMPLES - len(examples)):
            where = f"row {rows[index]}" + (f" of {name}" if self._name_files else "")
            text = str(texts[index] or "")[:40] if texts is not None else ""
            examples.append(f'{where} ("{text}")' if text else where)

    def weigh(self, has_value: pl.Series, has_id: pl.Series, has_time: pl.Series) -> None:
        self._valued += int(has_value.sum())
        self._orphans.update(id=int((has_value & ~has_id).sum()), time=int((has_value & ~has_time).sum()))

    def refuse_half_read(self, name: str) -> None:
        """Printed tables give a year or a name once, and leave it blank below. Reading the rest would mislead."""
        for key, count in self._orphans.items():
            if count > 2 and 2 * count >= self._valued:
                raise InputError(
                    f"In {name}, {count:,} of the {self._valued:,} rows with a value have no readable {key}. Check "
                    f"input.{key}. If it is written only where it changes, fill it in on every row; "
                    'or set input.unreadable = "drop" to go on without those rows.'
                )

    def notes(self) -> list[str]:
        return [
            f"Skipped {count:,} row{'s' * (count > 1)} that {reason}: "
            + ", ".join(self._examples[reason] + ["…"] * (count > _EXAMPLES))
            for reason, count in self.counts.items()
        ]
