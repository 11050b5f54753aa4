"""Student's t distribution, for any degrees of freedom from 1.

With t = √ν · tan θ, the density of θ is proportional to cos^(ν−1) θ, which is bounded and so easily summed.
"""

import math

import numpy as np

from knotwise.arrays import Floats

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 4001)


def probability_below(t: float, dof: float) -> float:
    return float(np.interp(math.atan(t / math.sqrt(dof)), _ANGLES, _cumulative(dof)))


def quantile(probability: float, dof: float) -> float:
    return math.sqrt(dof) * math.tan(np.interp(probability, _cumulative(dof), _ANGLES))


def _cumulative(dof: float) -> Floats:
    sums = np.append(0, (np.cos((_ANGLES[1:] + _ANGLES[:-1]) / 2) ** (dof - 1)).cumsum())
    return np.asarray(sums / sums[-1])
