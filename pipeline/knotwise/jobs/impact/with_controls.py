"""A spell's counterfactual from its synthetic control, with the placebos that test it."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.jobs.impact import placebos
from knotwise.jobs.impact.counterfactual import Counterfactual
from knotwise.jobs.impact.synthetic import History, Synthetic, synthesise

_WORTHWHILE = 0.9
"""Controls help if they bring the placebos' errors below this share of what they are without any."""
_FEWEST_TO_JUDGE = 6
_MISFIT = 4.0


def from_controls(history: History, start: int, members: Ints) -> tuple[Counterfactual, bool]:
    """And whether the controls help: before the start, or by showing that something befell them all at the start."""
    stop = len(history.values)
    fit = synthesise(history, start, stop)

    lags, in_time = placebos.lags_for(start), []
    for lag in lags.tolist():
        trial = synthesise(history, start - lag, min(stop - lag, start))
        # A series that can be negative has no level for its errors to grow with.
        growth = fit.size / trial.size if history.values[:start].min() >= 0 else 1
        in_time.append(growth * _errors(history.values, trial))

    across, misfits = [], []
    for control in fit.nearest[: placebos.ACROSS_CONTROLS] if len(fit.nearest) > 2 else ():
        values, others = history.controls[:, control], np.delete(history.controls, control, axis=1)
        trial = synthesise(History(values, others, np.empty((stop, 0)), history.phases), start, stop)
        if trial.noise > 1e-9 * trial.size:
            across.append(_errors(values, trial) / trial.noise)
            misfits.append(fit.noise / fit.size * trial.size / trial.noise)

    if across:
        other = placebos.across_controls(np.array(across)[:, 0]).times(fit.noise)
    else:
        other = placebos.random_walk(float(np.diff(history.values[:start]).std()), stop - start)
    tested = placebos.in_time(lags, [errors[0] for errors in in_time], stop - start)
    weights = dict(zip(members[fit.nearest].tolist(), fit.weights.tolist(), strict=True))
    shares = {member: weight / sum(weights.values()) for member, weight in weights.items() if weight > 0}
    counterfactual = Counterfactual(
        fit.expected[:start],
        fit.expected[start:],
        placebos.calibrated(tested, other),
        tested,
        shares,
        is_misfit=bool(misfits and np.median(misfits) > _MISFIT),
    )
    helps = len(lags) < _FEWEST_TO_JUDGE or _gain(in_time) < _WORTHWHILE or _gain(across) < 0.5
    return counterfactual, helps and bool(shares)


def _errors(values: Floats, trial: Synthetic) -> Floats:
    """Shape (2, rows): with the controls, and without."""
    start = len(trial.expected) - len(trial.alone)
    return np.asarray(values[start : len(trial.expected)] - np.array([trial.expected[start:], trial.alone]))


def _gain(errors: list[Floats]) -> float:
    """The mean error of the effect so far, over every row and placebo, as a share of that without controls."""
    with_controls, without = sum((np.abs(placebos.running_means(each)).mean(axis=1) for each in errors), np.zeros(2))
    return float(with_controls / without) if without > 0 else 1.0
