"""The one figure by which a phase's growth is quoted, the same in plots and in the report."""

from typing import Any

import polars as pl

from knotwise.views.tables import Tables
from knotwise.wording import Step, signed, signed_percent

YEARLY, IN_ALL, PER_STEP, ZERO = range(4)
"""Percent a year; percent over the whole phase; the value's units a step; and a spell at zero, which has no pace."""

LASTING = 0.9
"""From this `p_lasting` on, a turn is marked as lasting."""

_MOST_TIMES = 10


def scan_phases(tables: Tables) -> pl.LazyFrame:
    """A run without phases has its segments in their place."""
    if "phases" in tables.run.tables:
        return tables.scan("phases")
    unknown, rises, falls = pl.lit(None, pl.Float64), pl.col("slope_lower") > 0, pl.col("slope_upper") < 0
    return tables.scan("segments").with_columns(
        phase="segment",
        begins_with=pl.when(pl.col("segment") == 1).then(pl.lit("start")).otherwise(pl.lit("bend")),
        direction=pl.when(rises).then(pl.lit("rising")).when(falls).then(pl.lit("falling")).otherwise(pl.lit("flat")),
        start_level=unknown,
        end_level=unknown,
        p_lasting=unknown,
    )


def paced_phases(tables: Tables, series: pl.DataFrame) -> pl.LazyFrame:
    """Those of some series, which come with their `frequency`."""
    return with_paces(tables.rows_of(scan_phases(tables), series), tables)


def with_paces(phases: pl.LazyFrame, tables: Tables) -> pl.LazyFrame:
    """Adds `pace` and its `unit` to phases that have a `frequency`.

    A phase of days or weeks that is shorter than a year is quoted by its whole change: a yearly rate would inflate it.
    """
    growth, start, end = pl.col("growth_pct_per_year"), pl.col("start_level"), pl.col("end_level")
    is_brief = pl.lit(False)
    if tables.time_type.is_temporal():
        is_brief = (pl.col("end_time") - pl.col("start_time")).dt.total_days() < 364
        is_brief &= ~pl.col("frequency").str.contains(r"\d(mo|q|y)$")
    has_ratio = (start > 0) & (end / start).is_between(0, _MOST_TIMES)
    unit = (
        pl.when((start == 0) & (end == 0))
        .then(ZERO)
        .when(growth.is_not_null() & ~is_brief)
        .then(YEARLY)
        .when(has_ratio & (pl.col("frequency") != "numeric"))
        .then(IN_ALL)
        .otherwise(PER_STEP)
    )
    figure = pl.when(unit == YEARLY).then(growth).when(unit == IN_ALL).then(100 * (end / start - 1)).otherwise("slope")
    return phases.with_columns(pace=pl.when(pl.col("slope").is_not_null()).then(figure), unit=unit)


def pace(phase: dict[str, Any], frequency: str | None) -> str:
    if phase["unit"] == ZERO:
        return "zero"
    if phase["pace"] is None:
        return ""
    if phase["unit"] == PER_STEP:
        return f"{signed(phase['pace'], 2)} {Step.of(frequency).each}"
    return f"{signed_percent(phase['pace'])} {'a year' if phase['unit'] == YEARLY else 'in all'}"
