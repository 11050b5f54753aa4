"""Find the one series that a user names, and gather its rows."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.ids import to_output
from knotwise.store.run import Run
from knotwise.store.spans import read_spans
from knotwise.views.paces import paced_phases
from knotwise.views.tables import Tables
from knotwise.wording import printable, series_name

_SUGGESTIONS = 3
_TABLES = ("fitted", "knots", "segments", "shocks", "forecasts", "growth")


@dataclass(frozen=True)
class SeriesView:
    name: str
    ids: pl.DataFrame
    """One row."""
    summary: dict[str, Any]
    """Its row of `series`."""
    fitted: pl.DataFrame
    knots: pl.DataFrame
    segments: pl.DataFrame
    shocks: pl.DataFrame
    forecasts: pl.DataFrame
    phases: pl.DataFrame
    """As `paced_phases` gives them."""
    growth: pl.DataFrame
    wanders: bool
    settings: Settings
    fixed_times: list[Any]
    """As the manifest records them. Older runs have none."""
    spans: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Its events and muted spans, as `read_spans` gives them."""
    as_of: str | None = None
    """Where it was fitted again on its data up to an earlier time, that time."""

    @property
    def open(self) -> pl.DataFrame:
        """The rows of `fitted` that are not structural zeros."""
        return self.fitted.filter(pl.col("closed").ne_missing(True))

    @property
    def closed(self) -> pl.DataFrame:
        return self.fitted.filter("closed")


def select_series(run: Run, parts: Sequence[object]) -> SeriesView:
    if "fitted" not in run.tables:
        raise ConfigError('A plot is drawn from the fitted table. Add "fitted" to output.tables and run again.')
    if len(parts) == 1 and isinstance(parts[0], tuple | list):
        parts = parts[0]
    tables = Tables(run)
    row = _find(tables, [_as_text(part) for part in parts])
    ids, summary = row.select(tables.ids), row.row(0, named=True)
    name = printable(series_name(tables.id_names, row.select(tables.id_texts()).row(0)))
    rows = {table: tables.rows_of(table, ids).collect(engine="streaming") for table in _TABLES}
    if rows["fitted"].is_empty():
        raise InputError(
            f"Series {name!r} has nothing to draw. Its status is {summary['status']}: {summary['message']}"
        )
    return SeriesView(
        name=name,
        ids=ids,
        summary=summary,
        phases=paced_phases(tables, row.select(*tables.ids, "frequency")).collect(engine="streaming"),
        settings=run.settings,
        fixed_times=run.manifest.get("fixed_times", []),
        wanders=tables.wanders,
        spans=read_spans(run, _labels(tables, row)),
        as_of=None,
        **rows,
    )


def _labels(tables: Tables, row: pl.DataFrame) -> dict[str, str]:
    """A series' ids and attributes, as a selecting file spells them."""
    ids = {name: row[own] for name, own in zip(tables.id_names, tables.ids, strict=False)}
    # `Tables` moves an attribute aside where it has the name of a newer column.
    others = row.to_dict()
    others |= {
        name: row[f"{name}_attribute"] for name in tables.settings.input.attributes if f"{name}_attribute" in row
    }
    return {name: to_output(column, pa.string())[0] for name, column in (others | ids).items()}


def _as_text(part: object) -> str:
    """As polars spells the id."""
    if isinstance(part, bool):
        return str(part).lower()
    return "" if part is None else str(part).encode(errors="replace").decode()


def _find(tables: Tables, wanted: list[str]) -> pl.DataFrame:
    series = tables.scan("series")
    if not wanted and (only := series.head(2).collect()).height == 1:
        return only
    if not tables.id_names:
        raise InputError("This run has a single series, without an id. Leave the name out.")
    if len(wanted) == len(tables.ids):
        row = series.filter(text == part for text, part in zip(tables.id_texts(), wanted, strict=True)).collect()
        if not row.is_empty():
            return row.head(1)
        fault = f"There is no series {_quoted(wanted)}."
    else:
        fault = f"Name the series by one argument for each id column: {', '.join(tables.id_names)}."
    known = series.select(tables.id_texts()).collect()
    if nearest := _nearest(known, wanted):
        raise InputError(f"{fault} Did you mean {' or '.join(map(_quoted, nearest))}?")
    raise InputError(f"{fault} The run has {known.height:,} series, such as {_quoted(known.row(0))}.")


def _nearest(known: pl.DataFrame, wanted: list[str]) -> list[tuple[str, ...]]:
    """The shortest ids that contain what was typed, then those spelt most like it."""
    typed = " ".join(wanted).lower()
    if not typed:
        return []
    labels = known.select(pl.concat_str(pl.all(), separator=" ").str.to_lowercase()).to_series()
    containing = labels.filter(labels.str.contains(typed, literal=True))
    found = containing.gather(containing.str.len_chars().arg_sort().head(_SUGGESTIONS)).to_list()
    if len(found) < _SUGGESTIONS and typed not in found:
        found += difflib.get_close_matches(typed, labels.to_list(), _SUGGESTIONS, cutoff=0.5)
    return [known.filter(labels == label).row(0) for label in dict.fromkeys(found)][:_SUGGESTIONS]


def _quoted(parts: Sequence[str]) -> str:
    return " ".join(map(repr, parts))
