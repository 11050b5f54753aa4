"""A median for code that is not compiled. `np.median` costs several times as much on a short array."""

import numpy as np

from knotwise.arrays import Floats


def upper_median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
