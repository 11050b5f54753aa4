"""Move a forecast's median and bounds with its reconciled mean."""

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats
from knotwise.batch.finishing.parts import with_columns
from knotwise.config.settings import Settings
from knotwise.schema import level_columns


def bounds_of(settings: Settings) -> tuple[float, float]:
    lower, upper = settings.model.bounds or (-np.inf, np.inf)
    return lower, upper


def moved(quantiles: Floats, mean: Floats, shift: Floats, floor: Floats) -> Floats:
    """Those above the mean move as far as it does. Those below keep their proportion of its height above the floor."""
    with np.errstate(all="ignore"):
        share = np.where(np.isfinite(floor) & (mean > floor), ((quantiles - floor) / (mean - floor)).clip(0, 1), 1.0)
    return np.asarray(quantiles + shift * share)


def shifted_forecasts(table: pa.Table, shifts: pl.DataFrame, is_count: Bools, settings: Settings) -> pa.Table:
    """Without the rows past the horizon, which only `periods` needed. The quantiles of counts stay whole."""
    is_shown = shifts["horizon"] <= settings.forecast.horizon
    table, shifts = table.filter(is_shown.to_arrow()), shifts.filter(is_shown)
    series, mean, new, floor = (shifts[name].to_numpy() for name in ("series", "mean", "new", "floor"))
    levels = [name for level in settings.forecast.extra_levels for name in level_columns(level)]
    columns = {"mean": np.where(table["mean"].is_null().to_numpy(), np.nan, new)}
    for name in ("forecast", "lower", "upper", *levels):
        own = table[name].to_numpy()
        quantiles = moved(own, mean, np.nan_to_num(new - mean), floor)
        quantiles = np.where(is_count[series] & (own == np.rint(own)), np.rint(quantiles), quantiles)
        quantiles = np.where(shifts["is_zeroed"].to_numpy(), new, quantiles)
        columns[name] = quantiles.clip(*bounds_of(settings))
    return with_columns(table, {name: pa.array(each, mask=~np.isfinite(each)) for name, each in columns.items()})
