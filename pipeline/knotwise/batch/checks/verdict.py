"""Running the load checks before the fitting, and what follows from them."""

import logging

from knotwise.batch.checks.age import too_old
from knotwise.batch.checks.common_move import common_move
from knotwise.batch.checks.comparisons import end_went_back, history_rewritten, series_invalid, series_vanished
from knotwise.batch.checks.loads import Load, read_good_load, sample_load, write_good_load
from knotwise.batch.external_sort import ExternalSort
from knotwise.config.settings import Settings
from knotwise.exceptions import InputError
from knotwise.inputs.source import Source
from knotwise.store.output import Output

_COMPARISONS = (end_went_back, series_vanished, series_invalid, history_rewritten, common_move)
"""The manifest knows each by its function's name."""
_ONLY_WARNS = common_move.__name__
_ADVICE = "Check the job that loads the data. If this is meant, run once with --set checks.accept=true."

log = logging.getLogger("knotwise")


class LoadChecks:
    def __init__(self, settings: Settings, output: Output) -> None:
        self._settings, self._output = settings, output
        self._load: Load | None = None
        self.failed: list[dict[str, str]] = []
        """The manifest's `failed_checks`."""
        self.notes: list[str] = []
        """What was accepted."""

    def inspect(self, source: Source, sorter: ExternalSort) -> None:
        """Raises `InputError` if the load is refused."""
        settings = self._settings.checks
        good = read_good_load(self._output, source.settings)
        self._load = load = sample_load(source, sorter, good)
        findings = {"max_age": settings.max_age and too_old(source, sorter, load.rows, settings.max_age)}
        if good is not None:
            findings |= {check.__name__: check(load, good) for check in _COMPARISONS}
        found = {name: finding for name, finding in findings.items() if finding}
        if settings.accept:
            self.notes = [f"Accepted by checks.accept: {finding}" for finding in found.values()]
            return
        if settings.on_failure == "refuse" and set(found) - {_ONLY_WARNS}:
            lines = [f"  {finding} ({name})." for name, finding in found.items()]
            raise InputError("\n".join(["The load failed its checks, so nothing was published.", *lines, _ADVICE]))
        self.failed = [{"name": name, "message": f"{finding}. {_ADVICE}"} for name, finding in found.items()]
        for check in self.failed:
            log.warning(failure_line(check))

    def remember(self, run_id: str) -> None:
        """Once it is published, a good load is what the next is held against."""
        if self._load is not None and not self.failed:
            write_good_load(self._load, self._output, self._settings.input, run_id)


def failure_line(check: dict[str, str]) -> str:
    return f"Failed load check ({check['name']}): {check['message']}"
