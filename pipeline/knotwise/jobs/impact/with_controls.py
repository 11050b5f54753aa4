"""A spell's counterfactual from its synthetic control, with the placebos that test it."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.jobs.impact import placebos
from knotwise.jobs.impact.counterfactual import Counterfactual
from knotwise.jobs.impact.synthetic import History, Synthetic, synthesise

_WORTHWHILE = 0.9
"""Controls help if they bring the placebos' errors below this share of what they are without any."""
_PLAINLY_SHARED = 0.75
"""The same, for the controls' own errors after the real start."""
_FEWEST_TO_JUDGE = 6
_TYPICAL_SPANS = 3.0
_MISFIT = 4.0
"""Times the relative error with which the typical control is fitted."""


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

    trials, across = [fit], []
    for control in fit.nearest[: placebos.ACROSS_CONTROLS] if len(fit.nearest) > 2 else ():
        values, others = history.controls[:, control], np.delete(history.controls, control, axis=1)
        trial = synthesise(History(values, others, np.empty((stop, 0)), history.phases), start, stop)
        if trial.noise > 1e-9 * trial.size:
            trials.append(trial)
            across.append(_errors(values, trial))
    if across:
        scales, misfit = _scales(trials, start / min(stop - start, start / 3))
        across = [errors / scale for errors, scale in zip(across, scales[1:], strict=True)]
        other = placebos.across_controls(np.array(across)[:, 0]).times(scales[0])
    else:
        other, misfit = placebos.random_walk(float(np.diff(history.values[:start]).std()), stop - start), 1

    tested = placebos.in_time(lags, [errors[0] for errors in in_time], stop - start)
    weights = dict(zip(members[fit.nearest].tolist(), fit.weights.tolist(), strict=True))
    shares = {member: weight / sum(weights.values()) for member, weight in weights.items() if weight > 0}
    counterfactual = Counterfactual(
        fit.expected[:start],
        fit.expected[start:],
        placebos.calibrated(tested, other),
        tested,
        shares,
        is_misfit=misfit > _MISFIT and _persists(history.values, fit, start),
    )
    helps = len(lags) < _FEWEST_TO_JUDGE or _gain(in_time) < _WORTHWHILE or _gain(across) < _PLAINLY_SHARED
    return counterfactual, helps and bool(shares)


def _scales(trials: list[Synthetic], spans: float) -> tuple[Floats, float]:
    """How large each one's errors should be; and the first one's, as a multiple of the others' for its size.

    Its `noise` rests on so many spans of history. Where they are few, it is drawn towards that of the rest, but by no
    more than its own sampling error.
    """
    sizes = np.array([trial.size for trial in trials])
    relative = np.array([trial.noise for trial in trials]) / sizes
    excess, limit = np.log(relative.clip(min=1e-300) / np.median(relative[1:])), 1 / np.sqrt(spans)
    pull = (excess * _TYPICAL_SPANS / (spans + _TYPICAL_SPANS)).clip(-limit, limit)
    return sizes * relative * np.exp(-pull), float(np.exp(excess[0]))


def _errors(values: Floats, trial: Synthetic) -> Floats:
    """Shape (2, rows): with the controls, and without."""
    start = len(trial.expected) - len(trial.alone)
    return np.asarray(values[start : len(trial.expected)] - np.array([trial.expected[start:], trial.alone]))


def _persists(values: Floats, fit: Synthetic, start: int) -> bool:
    """Whether the errors before the start fail to average out, as those of a series that is merely noisy would."""
    return bool(fit.noise**2 > 0.5 * np.mean((values - fit.expected)[:start] ** 2))


def _gain(errors: list[Floats]) -> float:
    """The mean error of the effect so far, over every row and placebo, as a share of that without controls."""
    with_controls, without = sum((np.abs(placebos.running_means(each)).mean(axis=1) for each in errors), np.zeros(2))
    return float(with_controls / without) if without > 0 else 1.0
