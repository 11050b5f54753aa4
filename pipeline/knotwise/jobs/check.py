"""`knotwise check`: how the input was understood, and what would be skipped."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import gettempdir

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.lengths import series_lengths, whole_series
from knotwise.batch.periods.checking import check_units
from knotwise.batch.survey import prepare, survey_panel
from knotwise.config.settings import Settings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.cleaning import clean
from knotwise.inputs.covariates.events import EVENTS
from knotwise.inputs.grouping import shown
from knotwise.inputs.panel import Panel
from knotwise.inputs.selecting.matches import Matches, matched_in
from knotwise.inputs.source import Source, open_source
from knotwise.jobs.impact.spells import INTERVENTIONS
from knotwise.model.fit.screening import screen

_EXAMPLES = 5
_ROWS_AT_ONCE = 1_000_000


@dataclass
class _Group:
    """Series that share a frequency."""

    lengths: list[int] = field(default_factory=list)
    first: float = np.inf
    last: float = -np.inf
    gaps: int = 0


@dataclass
class _Findings:
    series: int = 0
    observations: int = 0
    dropped: int = 0
    groups: dict[str, _Group] = field(default_factory=lambda: defaultdict(_Group))
    terms: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By kind and name, how many series have each holiday, event and regressor."""
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """By status; under `ok`, the series that would be fitted but carry a note."""

    def add(self, panel: Panel, settings: Settings, axis: Axis) -> None:
        self.series += len(panel)
        self.observations += len(panel.values)
        self.dropped += int(panel.n_dropped.sum())
        ticks = axis.ticks(pl.Series(panel.times))
        for index, key in enumerate(panel.keys):
            start, end = panel.offsets[index : index + 2].tolist()
            status, message = panel.statuses[index], panel.message(index, settings.forecast.horizon)
            if status is None and (refusal := screen(panel.values[start:end], settings)):
                status, message = refusal[0], "; ".join(filter(None, (refusal[1], message)))
            if message:
                status, name = status or "ok", shown(key) or "the series"
                self.counts[status] += 1
                self.examples[status] = sorted([*self.examples[status], f"{name}: {message}"])[:_EXAMPLES]
            extras = panel.extras(settings.forecast.horizon)[index]
            for term, kind in [
                *((name, "holiday") for name, _ in extras.holidays),
                *(t[:2] for t in extras.covariates),
            ]:
                self.terms[kind][term] += 1
            if frequency := panel.calendars.frequency[index]:
                group = self.groups[frequency]
                group.lengths.append(end - start)
                group.first, group.last = min(group.first, ticks[start]), max(group.last, ticks[end - 1])
                group.gaps += frequency != "irregular" and panel.positions[end - 1] > end - start


def describe(settings: Settings) -> str:
    source = open_source(settings.input)
    axis, findings = Axis(source.layout.time_type), _Findings()
    prepare(source, settings)
    if settings.impact.interventions is not None:
        source.select(settings.impact.interventions, INTERVENTIONS)
    matches = Matches(source.layout.selecting)
    for rows in _whole_series(source, settings):
        findings.add(panel := clean(rows, source.layout, settings.input), settings, axis)
        matches.add(matched_in(source.layout.selecting, panel.labels))

    lines = [f"Input: {source.name}", *(f"  {note}" for note in (*source.notes, *matches.cautions())), "Columns:"]
    lines += (f"  {line}" for line in _columns(source, settings))
    lines.append(
        f"Series: {findings.series:,}, with {findings.observations:,} values used and {findings.dropped:,} dropped"
    )
    for frequency, group in sorted(findings.groups.items(), key=lambda item: (-len(item[1].lengths), item[0])):
        least, most = min(group.lengths), max(group.lengths)
        lines.append(
            f"  frequency {frequency}: {len(group.lengths):,} series of "
            + (f"{least:,} to " if least < most else "")
            + f"{most:,} values, from {axis.text(group.first)} to {axis.text(group.last)}"
            + (f", {group.gaps:,} with gaps" if group.gaps else "")
        )
    for kind, counts in sorted(findings.terms.items()):
        names = [f"{name} ({count:,})" for name, count in counts.most_common(_EXAMPLES)]
        more = f" and {len(counts) - _EXAMPLES:,} more" * (len(counts) > _EXAMPLES)
        lines.append(f"  {kind}s, with their numbers of series: {', '.join(names)}{more}")
    events = source.layout.selecting.get(EVENTS.key)
    if events and (unused := sorted({row.cells["name"] for row in events.rows} - set(findings.terms["event"]))):
        lines.append(
            f"  events that no series has: {', '.join(unused[:_EXAMPLES])}" + ", …" * (len(unused) > _EXAMPLES)
        )
    skipped = sum(count for status, count in findings.counts.items() if status != "ok")
    lines.append(f"Would be fitted: {findings.series - skipped:,}. Would be skipped: {skipped:,}.")
    for status, count in sorted(findings.counts.items()):
        lines.append(f"  {'fitted, with a note' if status == 'ok' else status}: {count:,}")
        lines += (f"    {example}" for example in findings.examples[status])
        lines += [f"    and {count - _EXAMPLES:,} more"] * (count > _EXAMPLES)
    return "\n".join(lines)


def _columns(source: Source, settings: Settings) -> list[str]:
    layout, is_wide = source.layout, settings.input.layout == "wide"
    kinds = {pa.date32(): "dates", pa.int64(): "whole numbers", pa.float64(): "numbers"}
    zone = Axis(layout.time_type).zone
    kind = kinds.get(layout.time_type, f"timestamps in {zone}" if zone else "timestamps without a zone")
    return [
        "id: " + (", ".join(layout.ids.names) or "none, so there is one series"),
        f"time: {'across the header' if is_wide else ', '.join(settings.input.time_columns)} ({kind})",
        "value: " + ("the cells under the times" if is_wide else ", ".join(settings.input.value_columns)),
        *_further_columns(source, settings),
    ]


def _further_columns(source: Source, settings: Settings) -> Iterator[str]:
    given, further = settings.input, source.layout.columns
    if given.cumulative:
        yield "the values are running totals, whose increments are fitted"
    for key in ("weight", "standard_error", "exposure", "country"):
        if name := getattr(given, key):
            yield f"{key.replace('_', ' ')}: {name}"
    for name, _, levels in further.regressors:
        shown = ", ".join([*levels[:_EXAMPLES], *["…"] * (len(levels) > _EXAMPLES)]) if levels else ""
        yield f"regressor: {name} " + (f"({len(levels)} levels: {shown})" if levels else "(numbers)")
    if given.attributes:
        yield f"attributes: {', '.join(given.attributes)}"
    for grouping in given.totals:
        yield f"total: for each {', '.join(grouping)}" if grouping else "total: of all the series"
    if settings.model.countries:
        yield f"holidays: {', '.join(settings.model.countries)}" + ", where a series has no country" * bool(
            given.country
        )


def _whole_series(source: Source, settings: Settings) -> Iterator[pl.DataFrame]:
    """Frames that each hold all the rows of some series, gathered as a run gathers them."""
    sorter = ExternalSort(len(source.layout.ids), Path(gettempdir()))
    for batch in source.batches():
        sorter.add(batch)
    with closing(survey_panel(source, sorter, Path(gettempdir()))) as sorter:
        ids, lengths = series_lengths(sorter, source.layout, settings.input)
        check_units(sorter, source.layout, ids, lengths, settings)
        yield from whole_series(sorter, source.layout, ids, lengths, _ROWS_AT_ONCE)
