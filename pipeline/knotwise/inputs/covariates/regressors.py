"""A regressor column as finite terms at every observed and future step."""

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.inputs.columns.roles import Regressor
from knotwise.inputs.panel import Term

NO_LEVEL = "(missing)"


def regressor_terms(
    regressor: Regressor, column: Floats, has_row: Bools, positions: Floats, count: int, notes: list[str]
) -> list[Term]:
    """The first `count` steps are observed. A categorical one gives a dummy for each level but the commonest."""
    subject, is_known = f'the regressor "{regressor.name}"', np.isfinite(column)
    if not is_known[:count].any():
        notes.append(f"{subject} was left out, as it has no values")
        return []
    if regressor.levels is None:
        known = column[:count][is_known[:count]]
    else:
        # An empty cell often means "none of these", so it is a level, in the future too if the past has it.
        if missing := int((~is_known[:count]).sum()):
            is_known |= has_row | (np.arange(len(column)) < count)
        column = np.where(np.isfinite(column), column, len(regressor.levels))
        known = column[:count]
    if known.min() == known.max():
        notes.append(f"{subject} was left out, as it is constant")
        return []

    recent = known[-max(12, len(known) // 8) :]
    if regressor.levels is None:
        usual = np.sort(recent)[(len(recent) - 1) // 2]
        if len(known) < count:
            notes.append(f"{subject} is missing at {count - len(known):,} time(s), and was filled in from those near")
            column[:count] = _filled_in(column[:count], positions[:count])
        shown = f"{usual:.6g}"
    else:
        levels = [*regressor.levels, NO_LEVEL]
        usual = np.bincount(recent.astype(np.int64)).argmax()
        if missing:
            notes.append(f'{subject} is missing at {missing:,} time(s), which count as the level "{NO_LEVEL}"')
        shown = f'"{levels[usual]}"'
    if held := int((~is_known[count:]).sum()):
        notes.append(f"{subject} is not given for {held:,} future step(s), and is held at its usual value, {shown}")
        column[count:][~is_known[count:]] = usual
    if regressor.levels is None:
        return [Term(regressor.name, "regressor", column)]
    return _dummies(regressor.name, levels, column.astype(np.int64), count, notes)


def _dummies(name: str, levels: list[str], places: Ints, count: int, notes: list[str]) -> list[Term]:
    seen = np.bincount(places[:count], minlength=len(levels))
    reference = seen.argmax()
    if new := [levels[place] for place in np.unique(places[count:]) if not seen[place]]:
        notes.append(f'the regressor "{name}" has never been "{new[0]}", which is forecast as "{levels[reference]}"')
    return [
        Term(f"{name}={levels[place]}", "regressor", (places == place).astype(np.float64))
        for place in np.flatnonzero(seen)
        if place != reference
    ]


def _filled_in(column: Floats, positions: Floats) -> Floats:
    """Each missing value's expectation given its two known neighbours, were the column a first-order autoregression.

    That is interpolation for a smooth column and the mean for an erratic one. Unlike a guess that is off, an
    expectation does not shrink the estimated effect (regression calibration).
    """
    is_known = np.isfinite(column)
    size = np.abs(column[is_known]).max()
    mean = (column[is_known] / size).mean()
    known, times, wanted = column[is_known] / size - mean, positions[is_known], positions[~is_known]
    correlation = np.clip(1 - np.mean(np.diff(known) ** 2) / (2 * np.mean(known**2)), 0, 1 - 1e-6)
    after = np.searchsorted(times, wanted)
    known, times = np.pad(known, 1), np.concatenate(([-np.inf], times, [np.inf]))
    a, b = correlation ** (wanted - times[after]), correlation ** (times[after + 1] - wanted)
    expected = (a * (1 - b**2) * known[after] + b * (1 - a**2) * known[after + 1]) / (1 - (a * b) ** 2)
    filled = column.copy()
    filled[~is_known] = size * (mean + expected)
    return filled
