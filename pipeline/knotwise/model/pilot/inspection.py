"""What a series shows of its noise before any fit: given variances, rounding, and having none."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.noise.variances import Variances
from knotwise.model.terms.series import Series
from knotwise.model.terms.transform import Transform

_MOST_BREAKS, _SELDOM, _MOST_STEPS = 8, 0.3, 55


def given_variances(series: Series, transform: Transform) -> Variances | None:
    """Relative to their median. A rate's falls with its exposure, and a log's is the squared relative error."""
    n, variances = len(series.values), None
    if series.standard_errors is not None:
        size = series.values if transform.is_log else 1.0 if series.exposure is None else series.exposure[:n]
        errors = series.standard_errors / size
        variances = (errors / np.median(errors)) ** 2
    elif series.exposure is not None:
        variances = 1 / series.exposure[:n]
    if series.weights is not None:
        variances = (1.0 if variances is None else variances) / series.weights
    return None if variances is None else Variances.from_totals(variances / np.median(variances))


def count_steps(values: Floats) -> int:
    """The number of moves of a series that seldom moves, such as a list price, and has no noise to model. Otherwise 0.

    One that moves mostly by its least unit is a smooth series that has been rounded, and one that keeps coming back to
    the same values has a season or outliers.
    """
    moves = np.abs(values[1:] - values[:-1])
    sizes = moves[moves > 0]
    if len(sizes) > min(_SELDOM * len(values), _MOST_STEPS):
        return 0
    is_rounded = len(sizes) > 5 and np.mean(sizes < 1.01 * sizes.min()) > 0.5
    return 0 if is_rounded or len(np.unique(values)) < 0.6 * len(sizes) else len(sizes)


def is_exact(positions: Floats, standardised: Floats) -> bool:
    """Whether the series is a few straight pieces to within rounding error, under some transform."""
    slopes = (standardised[:, 1:] - standardised[:, :-1]) / (positions[1:] - positions[:-1])
    breaks = np.count_nonzero(np.abs(slopes[:, 1:] - slopes[:, :-1]) > 1e-11, axis=1).min()
    return bool(breaks <= min(_MOST_BREAKS, 0.3 * len(positions) - 2))


def precision(values: Floats) -> float:
    """The least gap between two of them: for rounded data, the unit that they are rounded to."""
    gaps = np.diff(np.sort(values))
    return float(gaps[gaps > 0].min())


def rounding(values: Floats, unit: float, transform: Transform) -> Floats:
    return np.asarray((unit / transform.unit / (values if transform.is_log else np.ones(len(values)))) ** 2 / 12)
