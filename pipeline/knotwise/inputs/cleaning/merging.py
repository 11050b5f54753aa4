"""One row for each group of rows that share a time, under a rule of `input.duplicates`."""

import numpy as np
import polars as pl

from knotwise.arrays import Floats
from knotwise.inputs.columns.roles import STANDARD_ERROR, WEIGHT, Columns
from knotwise.inputs.runs import Runs


def merge_values(values: Floats, groups: Runs, rule: str) -> Floats:
    if rule == "last":
        return groups.last(values)
    with np.errstate(over="ignore", invalid="ignore"):
        merged: Floats = _sums(values, groups) / (groups.lengths if rule == "mean" else 1)
    return merged


def merge_columns(columns: dict[str, Floats], groups: Runs, rule: str, further: Columns) -> dict[str, Floats]:
    """Weights and errors become those of the sum or mean of independent values. Regressors are never added up."""
    merged = {label: _merge_measure(label, columns[label], groups, rule) for label in further.measures}
    for regressor in further.regressors:
        column = columns[regressor.label]
        is_known = np.isfinite(column)
        known, column = groups.keeping(is_known), column[is_known]
        if rule == "last":
            usual = known.last(column)
        elif regressor.levels:
            usual = _commonest(column, known)
        else:  # Measured from the least, so that equal numbers have exactly that mean.
            least = known.reduce(np.minimum, column)
            usual = least + merge_values(column - known.spread(least), known, "mean")
        merged[regressor.label] = np.where(known.lengths > 0, usual, np.nan)
    return merged


def _merge_measure(label: str, column: Floats, groups: Runs, rule: str) -> Floats:
    """A missing, infinite or negative one stands for its group, so that it is still refused."""
    if rule == "last":
        return groups.last(column)
    divisor = groups.lengths if rule == "mean" else 1
    with np.errstate(all="ignore"):
        if label == WEIGHT:
            merged = divisor**2 / _sums(1 / column, groups)
        elif label == STANDARD_ERROR:
            merged = np.sqrt(_sums(column**2, groups)) / divisor
        else:
            merged = _sums(column, groups) / divisor
    least, most = groups.reduce(np.minimum, column), groups.reduce(np.maximum, column)
    return np.select([np.isinf(most), (least >= 0) & (groups.lengths > 1)], [most, merged], least)


def _sums(terms: Floats, groups: Runs) -> Floats:
    """Adding in order of size keeps the rounding, and so the result, free of the order of the rows."""
    return groups.reduce(np.add, terms[np.lexsort((terms, groups.series))])


def _commonest(levels: Floats, groups: Runs) -> Floats:
    modes = pl.DataFrame({"group": groups.series, "level": levels}).group_by("group").agg(pl.col("level").mode().min())
    commonest = np.zeros(len(groups))
    commonest[modes["group"].to_numpy()] = modes["level"].to_numpy()
    return commonest
