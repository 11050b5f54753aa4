"""From the contributions to some totals, to their rows as if they had been in the input.

A member that is missing at a time must not look like a fall in its total. Its last value stands in for it; or, if
that would make up much of the total, the total is unknown then. Before its first value and once it has closed, a member
adds nothing, and the total does change.
"""

import numpy as np
import polars as pl

from knotwise.arrays import Bools, Floats
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.columns.roles import EXPOSURE, NOTE, REFUSAL, STANDARD_ERROR, WEIGHT, Columns
from knotwise.inputs.runs import Array, Runs
from knotwise.inputs.totals.members import (
    COUNT,
    DELAY,
    DOUBTS,
    PLANNED,
    PLANS,
    SIZE,
    TICK,
    TOTAL,
    VALUE,
    added_up,
    change_of,
)

MOST_CARRIED = 0.1
"""The share of a total that may come from its members' earlier values."""


def total_rows(contributions: pl.DataFrame, further: Columns, axis: Axis, settings: InputSettings) -> pl.DataFrame:
    """`TOTAL`, `time`, `value`, the further numbers, `NOTE` and `REFUSAL`."""
    sums = added_up(contributions)
    runs = Runs(np.unique(sums[TOTAL].to_numpy(), return_counts=True)[1])
    present, has_doubts = sums[COUNT].to_numpy(), sums[DOUBTS].to_numpy() > 0

    def latest(name: str) -> Floats:
        return sums.select(pl.col(change_of(name)).cum_sum().over(TOTAL)).to_series().to_numpy()

    members, size = latest(COUNT), latest(SIZE)
    is_whole = ((present == members) | (settings.cumulative and settings.absent == "zero")) & ~has_doubts
    is_known = (present > 0) & (is_whole | (size - sums[SIZE].to_numpy() <= MOST_CARRIED * size))

    def summed(name: str) -> Floats:
        return np.where(present == members, sums[name].to_numpy(), latest(name))

    columns = {"value": np.where(is_known, latest(VALUE) if settings.cumulative else summed(VALUE), np.nan)}
    if WEIGHT in further.measures:
        columns[WEIGHT] = np.ones(len(sums))
    if STANDARD_ERROR in further.measures:
        columns[STANDARD_ERROR] = np.sqrt(summed(STANDARD_ERROR).clip(min=0))
    if EXPOSURE in further.measures:
        last_seen = np.maximum.accumulate(np.where(is_known, np.arange(len(sums)), 0))
        planned = np.where(sums[PLANS].to_numpy() >= present[last_seen], sums[PLANNED].to_numpy(), np.nan)
        columns[EXPOSURE] = np.where(is_known, summed(EXPOSURE), planned)
    is_seen = (present > 0) | has_doubts
    is_wanted = is_seen | (sums[PLANS].to_numpy() > 0 if EXPOSURE in further.measures else False)
    for _, label, levels in further.regressors:
        count = sums[f"{label} 0"].to_numpy()
        mean = sums[f"{label} 1"].to_numpy() / np.maximum(count, 1)
        do_agree = count * mean**2 == sums[f"{label} 2"].to_numpy() if levels else True
        columns[label] = np.where((count > 0) & do_agree, mean, np.nan)
        is_wanted |= count > 0

    rows = pl.DataFrame({TOTAL: sums[TOTAL], "time": axis.times(_ticks(sums, axis)), **columns})
    notes, refusals = _messages(runs, is_seen, is_known, is_whole, has_doubts)
    return rows.with_columns(notes.gather(runs.series), refusals.gather(runs.series)).filter(is_wanted)


def _ticks(sums: pl.DataFrame, axis: Axis) -> Array:
    """A period is dated as the members date it, or by its start if they differ."""
    ticks = sums[TICK].to_numpy()
    if f"{DELAY} 0" not in sums.columns:
        return ticks
    count, total, squares = (sums[f"{DELAY} {power}"].to_numpy() for power in range(3))
    delays = np.where(np.isclose(total**2, count * squares, rtol=1e-12, atol=0), total / count, 0)
    return np.asarray(ticks + (np.rint(delays).astype(np.int64) if axis.resolution else delays))


def _messages(
    runs: Runs, is_seen: Bools, is_known: Bools, is_whole: Bools, has_doubts: Bools
) -> tuple[pl.Series, pl.Series]:
    notes, refusals = [], []
    kinds = is_known & ~is_whole & ~has_doubts, has_doubts, is_seen & ~is_known, is_known
    for carried, doubted, unknown, known in zip(*(runs.count(flags).tolist() for flags in kinds), strict=True):
        parts = [f"at {carried:,} time(s), the last values of missing members stand in for them"] * (carried > 0)
        parts += [f"at {doubted:,} time(s), members have duplicates, whose mean stands in for them"] * (doubted > 0)
        parts += [f"{unknown:,} time(s) were left out, as much of the total is missing then"] * (unknown > 0)
        notes.append("; ".join(parts) or None)
        cause = "its members seldom have values at the same times; set input.frequency or input.absent"
        if 2 * doubted > unknown:
            cause = "its members have duplicate times; add the missing column to input.id, or set input.duplicates"
        refusals.append(cause if unknown > 3 * known else None)
    return pl.Series(NOTE, notes, pl.String), pl.Series(REFUSAL, refusals, pl.String)
