"""The running account of a run's chunks, and the rules for when a run is not fit to publish."""

import logging
from collections import Counter
from typing import Any

import pyarrow as pa

from knotwise.batch.alerts.candidates import Candidates
from knotwise.batch.chunk import Outcome
from knotwise.batch.hierarchy.members import Members
from knotwise.config.model import ModelSettings
from knotwise.exceptions import InputError, RunError
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.selecting.matches import Matches
from knotwise.inputs.source import Source
from knotwise.schema import FAILURES, STATUSES, USABLE
from knotwise.store.fixed_times import record
from knotwise.store.parts import part_name

log = logging.getLogger("knotwise")


class Tally:
    def __init__(
        self,
        source: Source,
        model: ModelSettings,
        schemas: dict[str, pa.Schema],
        total: int,
        max_failed_fraction: float,
    ) -> None:
        self.schemas = schemas
        self.total = total
        self.allowed_failures = int(max_failed_fraction * total + 1e-9)
        self.statuses: Counter[str] = Counter()
        self.parts: dict[str, dict[int, int]] = {name: {} for name in schemas}
        """For each table, the number of rows in each part."""
        self.layout = source.layout
        self.matches = Matches(source.layout.selecting)
        self._source = source
        self._fixed_times = record(source.layout, model)
        self._reused = 0
        self._examples: dict[str, str] = {}
        self._candidates: dict[int, Candidates] = {}
        self.members: dict[int, Members] = {}
        self.held: dict[str, dict[int, pa.Table]] = {name: {} for name in schemas}
        """For each table, the parts that were not written."""

    def add(self, outcome: Outcome) -> None:
        """Raises as soon as too many series have failed, since no later chunk can save the run."""
        for warning in outcome.warnings:
            log.warning(warning)
        self.statuses += outcome.statuses
        self.matches.add(outcome.matched)
        self._reused += outcome.reused
        self._examples = outcome.examples | self._examples
        for name, table in outcome.tables.items():
            self.held[name][outcome.number] = table
        if outcome.members is not None:
            self.members[outcome.number] = outcome.members
        if outcome.candidates is not None:
            self._candidates[outcome.number] = outcome.candidates
        for name, count in outcome.rows.items():
            self.parts[name][outcome.number] = count
        if (failures := sum(self.statuses[status] for status in FAILURES)) > self.allowed_failures:
            raise RunError(
                f"At least {failures:,} of {self.total:,} series failed or timed out, which is more than "
                f"run.max_failed_fraction allows. {self._causes(FAILURES)}"
            )

    def check_usable(self) -> None:
        if not any(self.statuses[status] for status in USABLE):
            kind = RunError if any(self.statuses[status] for status in FAILURES) else InputError
            raise kind(f"None of the {self.total:,} series is usable. {self._causes(STATUSES)}")

    def candidates(self) -> list[Candidates]:
        return [self._candidates[number] for number in sorted(self._candidates)]

    def held_table(self, name: str) -> pa.Table:
        return pa.concat_tables(self.held[name][number] for number in sorted(self.held[name]))

    def contents(self) -> dict[str, Any]:
        """The manifest's account of the run."""
        return {
            "ids": self._source.layout.ids.names,
            "fixed_times": self._fixed_times,
            "series": {"total": self.total, "fitted": self.total - self._reused, "reused": self._reused},
            "statuses": {status: self.statuses[status] for status in STATUSES},
            "rows": {name: sum(parts.values()) for name, parts in self.parts.items()},
            "notes": [without_secrets(note) for note in self._source.notes] + self.matches.cautions(),
            "files": {name: [part_name(number) for number in sorted(parts)] for name, parts in self.parts.items()},
        }

    def _causes(self, statuses: tuple[str, ...]) -> str:
        present = [status for status in statuses if self.statuses[status]]
        return "; ".join(f"{self.statuses[status]:,} {status}, such as {self._examples[status]}" for status in present)
