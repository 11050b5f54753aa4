"""From a chunk's draft of `periods` to what is published."""

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.batch.finishing.parts import Parts, with_columns
from knotwise.batch.hierarchy.shifting import bounds_of, moved
from knotwise.batch.periods.draft import FURTHER, MARK, finite
from knotwise.batch.periods.targets import Targets, chance_of_reaching
from knotwise.config.settings import Settings
from knotwise.inputs.grouping import series_of
from knotwise.inputs.selecting.file import Labels


def finished_periods(
    parts: Parts, number: int, shifts: pl.DataFrame | None, targets: Targets | None, settings: Settings
) -> pa.Table:
    """`shifts` are those of the part's forecasts, where they were reconciled, with `series` counted within it."""
    draft, listing = parts.read("periods", number), parts.read("series", number)
    series = series_of(draft, listing.select(range(len(parts.layout.ids))))
    own, lower, upper, previous = (
        draft[parts.name_of(name)].to_numpy() for name in ("total", "total_lower", "total_upper", "previous_year")
    )
    settled = draft[MARK + "settled"].to_numpy()
    shift = np.zeros(len(own)) if shifts is None else _shifts_of(draft, series, shifts, settings)
    floor, total = np.where(lower >= settled, settled, -np.inf), own + shift
    if shifts is not None:
        is_zeroed = np.isin(series, shifts.filter("is_zeroed")["series"].to_numpy())
        own, lower, upper, shift = *np.where(is_zeroed, total, [own, lower, upper]), np.where(is_zeroed, 0, shift)
    columns = {
        "total": total,
        "total_lower": np.minimum(moved(lower, own, shift, floor), total),
        "total_upper": np.maximum(moved(upper, own, shift, floor), total),
        "change_pct": 100 * (total / np.where(previous > 0, previous, np.nan) - 1),
    }
    if settings.periods.aggregate != "sum":
        columns |= {name: columns[name].clip(*bounds_of(settings)) for name in ("total_lower", "total_upper")}
    if targets is not None:
        units, numbers = draft[parts.name_of("unit")].to_pylist(), draft[MARK + "number"].to_pylist()
        target = targets.of(Labels.of(listing), series, units, numbers)
        # A sum of fractions may miss its target by a rounding error.
        chance = np.where(np.isnan(total + target), np.nan, total >= target - 1e-12 * np.abs(target))
        for row in np.flatnonzero(((upper > lower) | (own != lower)) & ~np.isnan(chance)).tolist():
            percentiles = moved(np.array(draft[MARK + "percentiles"][row].as_py()), own[row], shift[row], floor[row])
            is_reached = settings.periods.aggregate == "sum" and floor[row] >= target[row]
            chance[row] = 1.0 if is_reached else chance_of_reaching(target[row], percentiles)
        columns |= {"target": target, "p_target": chance}
    table = draft.drop_columns(FURTHER.names)
    return with_columns(table, {parts.name_of(name): finite(column) for name, column in columns.items()})


def _shifts_of(draft: pa.Table, series: Ints, shifts: pl.DataFrame, settings: Settings) -> Floats:
    """How far reconciling moves each period's total."""
    shift = (pl.col("new") - pl.col("mean")).fill_nan(0).fill_null(0)
    # The forecasts of a running total are the sums of what each step adds already.
    is_summed = settings.input.cumulative and settings.periods.aggregate != "last"
    summed = np.append(shifts.select(shift if is_summed else shift.cum_sum().over("series")).to_series().to_numpy(), 0)
    before = np.searchsorted(shifts["series"].to_numpy(), series) - 1
    first, last, divisor = (draft[MARK + name].to_numpy() for name in ("first_step", "last_step", "divisor"))
    until = [np.where(step > 0, summed[before + step], 0) for step in (first - 1, last)]
    return np.asarray((until[1] - until[0]) / divisor)
