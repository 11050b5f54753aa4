"""`knotwise replay`: the alerts that each of the last nights would have had, from the rows known by then."""

import copy
import logging
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import gettempdir

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats
from knotwise.batch.alerts.columns import as_times
from knotwise.batch.alerts.freshness import reaches
from knotwise.batch.alerts.history import HISTORY
from knotwise.batch.alerts.news import alert_frame, alert_line, printable
from knotwise.batch.alerts.review import review
from knotwise.batch.execution import fit_chunks, open_backend, read
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.fitter import Fitter
from knotwise.batch.lengths import whole_series
from knotwise.batch.signals import stopping_on_sigterm
from knotwise.batch.survey import prepare
from knotwise.batch.tally import Tally
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError, InputError, RunError
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.cleaning import clean
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import as_numbers
from knotwise.inputs.source import Source, open_source
from knotwise.schema import FAILURES, column_name
from knotwise.store.folder import Folder
from knotwise.store.manifest import Clock
from knotwise.store.parts import part_name, write_part

ALERTS_NAMED = 10
_ROWS_AT_ONCE = 300_000
_TABLES = ("phases", "knots", "shocks", "shared_changes")
"""Beside the alerts, those that bear on them."""

log = logging.getLogger("knotwise")


@dataclass(frozen=True)
class ReplaySummary:
    alerts: pa.Table
    """Each night's, with `as_of` last."""
    nights: list[str]
    counts: list[int]
    """The number of rows that each night has."""
    n_ids: int
    states: list[str]
    """Of every alert raised, after the last night."""
    failures: int
    written_to: str

    def __str__(self) -> str:
        alerts = alert_frame(self.alerts, self.n_ids).with_columns(night=np.repeat(self.nights, self.counts))
        later = alerts.slice(self.counts[0]).filter("is_new", ~pl.col("muted"))
        named = later.sort(-pl.col("impact").abs(), nulls_last=True, maintain_order=True).head(ALERTS_NAMED)
        states = ", ".join(f"{self.states.count(state):,} {state}" for state in ("open", "settled", "withdrawn"))
        return "\n".join(
            [
                f"Replayed {len(self.nights):,} night(s), {self.nights[0]} to {self.nights[-1]}",
                f"Alerts: {self.counts[0]:,} on the first night, and {len(later):,} new after it. At the end: {states}",
                *(f"  {alert['night']}  {alert_line(alert, printable)}" for alert in named.iter_rows(named=True)),
                *[f"  and {len(later) - len(named):,} smaller"] * (len(later) > len(named)),
                *[f"{self.failures:,} fit(s) failed or timed out, and so raised nothing"] * (self.failures > 0),
                f"Written to {self.written_to}",
            ]
        )


def run_replay(settings: Settings, nights: int, fitter: type[Fitter] = Fitter) -> ReplaySummary:
    """Replace `<output.path>/replay/alerts/`. It starts with no history, and tells no webhook or database."""
    if nights < 1:
        raise ConfigError(f"Cannot replay {nights} nights. Give --nights as 1 or more.")
    wanted = ("alerts", *(name for name in _TABLES if name in settings.output.tables))
    settings = settings.model_copy(update={"output": settings.output.model_copy(update={"tables": wanted})})
    source, root = open_source(settings.input), Folder.at(settings.output.path)
    prepare(source, settings)
    with _writing_to(root):  # Fails before the fits do, and marks the folder as holding results.
        (root / ".knotwise" / "replay").write("started", b"")

    time_type, history, tables, steps, failures = source.layout.time_type, HISTORY.to_frame(), [], [], 0
    with stopping_on_sigterm(), closing(fit_nights(source, fitter(settings), nights)) as fitted:
        for step, night_id, tally in fitted:
            reviewed = review(tally, history, night_id, settings)
            alerts, history = reviewed.tables["alerts"], reviewed.history
            as_of = as_times(np.full(alerts.num_rows, step), time_type)
            tables.append(alerts.append_column(column_name("as_of", alerts.column_names), as_of))
            steps.append(Axis(time_type).text(step))
            failures += sum(tally.statuses[status] for status in FAILURES)
    tally.check_usable()
    alerts, folder = pa.concat_tables(tables), root / "replay" / "alerts"
    with _writing_to(root):  # As a single part it is replaced whole, so no lock is needed.
        write_part(folder, part_name(0), alerts, night_id)
    counts, states = [table.num_rows for table in tables], history["state"].to_list()
    return ReplaySummary(
        alerts,
        steps,
        counts,
        len(source.layout.ids) + len(source.layout.columns.grouped),
        states,
        failures,
        str(folder),
    )


def fit_nights(
    source: Source, fitter: Fitter, nights: int, every: int = 1
) -> Generator[tuple[float, str, Tally], None, None]:
    """Each night's time, a run id for it, and its fits, oldest first. `every` thins them, back from the last."""
    layout, spill_to = source.layout, Path(gettempdir())
    with (
        closing(open_backend(fitter, Clock().run_id)) as backend,
        closing(ExternalSort(len(layout.ids), spill_to)) as everything,
    ):
        for batch in source.batches():
            everything.add(batch)
        for note in source.notes:
            log.info(without_secrets(note))
        steps = _last_steps(everything, layout, fitter.settings, nights)
        following = np.append(steps[1:], np.inf)
        for night in range((len(steps) - 1) % every, len(steps), every):
            log.info(f"Night {night + 1:,} of {len(steps):,}: {Axis(layout.time_type).text(steps[night])}")
            known, night_id = _KnownBefore(source, everything, following[night]), Clock().run_id
            with closing(read(known, backend, spill_to)) as rows:
                tally = fit_chunks(known, rows, fitter, backend, night_id, None, [])
            yield float(steps[night]), night_id, tally


@contextmanager
def _writing_to(root: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(without_secrets(f"Cannot write to {root}: {error}. Check output.path.")) from None


class _KnownBefore(Source):
    """The source, had it ended before a time. Cut before cleaning, so not even a frequency comes from later rows."""

    def __init__(self, source: Source, rows: ExternalSort, before: float) -> None:
        vars(self).update({name: copy.copy(value) for name, value in vars(source).items()})
        self._rows, self._before = rows, before

    @property
    def notes(self) -> list[str]:
        return []

    def batches(self) -> Iterator[pl.DataFrame]:
        axis = Axis(self.layout.time_type)
        return (rows.filter(axis.ticks(rows["time"]) < self._before) for rows in _groups(self._rows, self.layout))


def _groups(rows: ExternalSort, layout: Layout) -> Iterator[pl.DataFrame]:
    return whole_series(rows, layout, *rows.series(), _ROWS_AT_ONCE)


def _last_steps(rows: ExternalSort, layout: Layout, settings: Settings, count: int) -> Floats:
    """The panel's last times, on the line of `as_numbers`, without any that are mistyped far beyond its end."""
    plain = settings.input.model_copy(update={"cumulative": False, "unfinished": 0})
    bare, times, end = Layout(layout.ids, layout.times, layout.has_years), np.empty(0), -np.inf
    for group in _groups(rows, layout):
        panel = clean(group[:, : len(layout.ids) + 2], bare, plain)
        times = np.union1d(times, as_numbers(panel.times))
        end = np.fmax.reduce(reaches(panel, settings.input.absent == "zero"), initial=end)
    if not len(times):
        raise InputError("No series has usable times to replay. `knotwise check` says why.")
    if len(times) > 1 and end > -np.inf:
        times = times[times <= end + settings.alerts.recent_steps * np.median(np.diff(times))]
    if count > len(times):
        log.warning(f"The panel has only {len(times):,} steps, so that many nights are replayed")
    return times[-count:]
