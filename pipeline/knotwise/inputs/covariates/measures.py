"""Weights, standard errors and exposure at the steps that have no row: those filled with zeros, and future ones."""

import numpy as np

from knotwise.arrays import Floats

_NEXT_TO_NOTHING = 1e-9
"""The share of the last exposure that stands for a future one of zero, since the model takes its log."""


def precision_of(numbers: Floats, subject: str, notes: list[str]) -> Floats | None:
    is_known = np.isfinite(numbers)
    if is_known.all():
        return numbers
    if not is_known.any():
        return None
    notes.append(f"{(~is_known).sum():,} absent period(s) have the series' median {subject}")
    return np.where(is_known, numbers, np.median(numbers[is_known]))


def exposure_of(exposure: Floats, positions: Floats, count: int, notes: list[str]) -> Floats | None:
    """At the first `count` positions, which are observed, and at the future ones after them."""
    is_known = np.isfinite(exposure)
    past = np.flatnonzero(is_known[:count])
    if not len(past):
        return None
    if len(past) < count:
        notes.append(f"the exposure of {count - len(past):,} absent period(s) was interpolated")
        exposure[:count] = np.interp(positions[:count], positions[past], exposure[past])
        is_known[:count] = True
    if not is_known.all():
        exposure = exposure[np.maximum.accumulate(np.where(is_known, np.arange(len(exposure)), 0))]
        notes.append(
            f"the exposure is not given for {(~is_known).sum():,} future step(s), and is held at its last value"
        )
    return np.where(exposure > 0, exposure, _NEXT_TO_NOTHING * exposure[count - 1])
