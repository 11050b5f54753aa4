"""A synthetic control with a correction for its recent gap, in the form of synthetic difference-in-differences.

    expected(t) = Σⱼ ωⱼ xⱼ(t) + Σₛ λₛ (y(s) − Σⱼ ωⱼ xⱼ(s))

for controls j and steps s before the start (Arkhangelsky, Athey, Hirshberg, Imbens and Wager, 2021). Unlike theirs, the
unit weights ω match moves rather than levels, and the time weights λ are learnt from the series' own gap.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.jobs.impact.weights import non_negative

MOST_CONTROLS = 40
_RIDGE = 1.0
"""The penalty on a control's weight is worth so many horizons of its differences from the series."""
_PULL_TO_ONE = 0.3
_LEAST_SHARE = 0.01
"""A control with less of the weight drops out."""
_EVEN_MIX = 8.0
"""The time weights' prior, an even mix, is worth so many horizons."""
_EXTREME = 3.5
"""In standard deviations."""


class History(NamedTuple):
    """A row for each observation of a series, up to the end of what is to be predicted."""

    values: Floats
    controls: Floats
    """A column for each, without gaps."""
    covariates: Floats
    """A column for each of the series' own events and regressors, and for each intervention under way."""
    phases: Ints
    """Each row's place in the season's cycle; all zero without one."""


class Synthetic(NamedTuple):
    expected: Floats
    """For every row. Before the start, each has the gap of the rows before it."""
    alone: Floats
    """From the start on, what the same time weights expect without any control."""
    nearest: Ints
    """The controls that were considered, the most like the series first."""
    weights: Floats
    """Of those, where every series is divided by its size."""
    size: float
    noise: float
    """The root mean square of the errors of such a forecast's mean, within the rows that it was fitted to."""


def synthesise(history: History, start: int, stop: int) -> Synthetic:
    """Predict the rows from `start` up to `stop`, without reading the series' own values there."""
    horizon, memory = _spans(start, stop)
    phases = history.phases[:stop]
    table = np.column_stack([history.values[:stop], history.controls[:stop]])
    sizes = _sizes(table[:start], max(3 * horizon, _period(phases)))
    table /= sizes
    moves = _moves(table[:start], memory)
    moves -= _season(moves, phases[1:start], _period(phases))[phases[1:start]]

    own = np.zeros(stop)
    if history.covariates.size:
        own = _covariates_part(history.covariates[:stop], moves, memory)
        moves[:, 0] -= _moves(own[:start], memory)
    series = table[:start, 0] - own[:start]

    nearest = np.argsort(_distances(moves), kind="stable")[:MOST_CONTROLS]
    weights, synthetic = np.empty(0), np.zeros(stop)
    if len(nearest):
        weights, controls = _unit_weights(moves[:, 0], moves[:, 1 + nearest], horizon), table[:, 1 + nearest]
        controls[start:] -= _accidents(controls, moves[:, 1 + nearest], phases, start, memory)
        synthetic = controls @ weights
    gap, noise = _continued(series - synthetic[:start], phases, horizon)
    alone, _ = _continued(series, phases, horizon)
    size, floor = float(sizes[0]), 0 if history.values[:start].min() >= 0 else -np.inf
    expected, alone = (np.maximum(size * (own + each), floor) for each in (synthetic + gap, alone))
    return Synthetic(expected, alone[start:], nearest, weights, size, size * noise)


def distances_from(values: Floats, controls: Floats, horizon: int) -> Floats:
    """How unlike the series' moves each control's are, in these rows."""
    table = np.column_stack([values, controls])
    table /= _sizes(table, len(table))
    return _distances(_moves(table, _spans(len(table), len(table) + horizon)[1]))


def _spans(start: int, stop: int) -> tuple[int, int]:
    """The horizon to train for, which the history must hold thrice; and the rows that a move is measured from."""
    horizon = min(stop - start, max(start // 3, 1))
    return horizon, 2 * horizon


def _period(phases: Ints) -> int:
    return int(phases.max()) + 1


def _sizes(table: Floats, recent: int) -> Floats:
    """What makes the columns comparable: their recent means; or their deviations, if the first can be negative."""
    if table[:, 0].min() < 0:
        sizes = table.std(axis=0)
    else:
        magnitudes = np.abs(table)
        sizes = np.maximum(magnitudes[-recent:].mean(axis=0), 0.1 * magnitudes.mean(axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _moves(rows: Floats, memory: int) -> Floats:
    """Each row after the first, less the mean of the `memory` rows before it, or of as many as there are."""
    sums = rows[:-1].cumsum(axis=0)
    sums[memory:] -= sums[:-memory].copy()
    return np.asarray(rows[1:] - (sums.T / np.minimum(np.arange(1, len(rows)), memory)).T)


def _season(rows: Floats, phases: Ints, period: int) -> Floats:
    """The mean at each phase, less the mean of all. It is shrunk by the share of it that noise would explain."""
    if len(rows) < 2 * period or period == 1:
        return np.zeros((period, *rows.shape[1:]))
    members = (phases == np.arange(period)[:, None]).astype(np.float64)
    counts, centred = members.sum(axis=1), rows - rows.mean(axis=0)
    means = (members / np.maximum(counts, 1)[:, None]) @ centred
    between = counts @ means**2
    within = ((centred**2).sum(axis=0) - between) * (period - 1) / (len(rows) - period)
    return np.asarray(means * np.clip(1 - within / np.maximum(between, 1e-30), 0, 1))


def _covariates_part(covariates: Floats, moves: Floats, memory: int) -> Floats:
    """What events and regressors do to the series, beyond what they do to the typical control."""
    apart = moves[:, 0] - (np.median(moves[:, 1:], axis=1) if moves.shape[1] > 1 else 0)
    known = covariates[: len(moves) + 1]
    spans = np.ptp(known, axis=0)
    scaled = (covariates - known.mean(axis=0))[:, spans > 0] / spans[spans > 0]
    return np.asarray(scaled @ np.linalg.lstsq(_moves(scaled[: len(known)], memory), apart, rcond=1e-6)[0])


def _distances(moves: Floats) -> Floats:
    return np.asarray(np.abs(moves[:, 1:] - moves[:, :1]).sum(axis=0))


def _unit_weights(series: Floats, controls: Floats, horizon: int) -> Floats:
    """For moves. Drawn towards a sum of one, and each towards zero by as much as it differs from the series."""
    distances = ((controls - series[:, None]) ** 2).mean(axis=0) + 1e-9 * (controls**2).mean() + 1e-24
    pull = _PULL_TO_ONE * len(series) * distances.mean()
    gram = controls.T @ controls + np.diag(_RIDGE * horizon * distances) + pull
    products = controls.T @ series + pull
    weights = non_negative(gram, products)
    kept = weights >= _LEAST_SHARE * weights.sum()
    weights[~kept], weights[kept] = 0, non_negative(gram[kept][:, kept], products[kept])
    return weights


def _accidents(controls: Floats, moves: Floats, phases: Ints, start: int, memory: int) -> Floats:
    """From the start on, the part of each control that the others cannot account for, where that part is extreme.

    A control that closes, or has a spike of its own, is thus replaced by its regression on the rest.
    """
    count, rows = controls.shape[1], np.arange(len(controls) - start)
    found = np.zeros((len(rows), count))
    if count < 4:
        return found
    season = _season(_moves(controls[:start], memory), phases[1:start], _period(phases))
    adjusted = controls - season[phases]
    later = adjusted[start:] - adjusted[start - memory : start].mean(axis=0)
    gram = moves.T @ moves / len(moves)
    precision = np.linalg.inv(gram + np.diag(np.diag(gram) * memory / len(moves) + 1e-12))
    deviations = np.diag(precision) ** -0.5
    for _ in range(count // 4):
        scores = (later - found) @ precision * deviations
        worst = np.abs(scores).argmax(axis=1)
        usual = np.maximum(1.48 * np.median(np.abs(scores), axis=1), 1)
        extreme = np.abs(scores[rows, worst]) > _EXTREME * usual
        if not extreme.any():
            break
        found[rows, worst] += extreme * scores[rows, worst] * deviations[worst]
    return found


def _continued(gap: Floats, phases: Ints, horizon: int) -> tuple[Floats, float]:
    """The gap's forecast for each row of `phases`, and the root mean square of the errors of its mean over `horizon`.

    It is a season, a drift, and a mix of the means of the last 1, 2, 4, … rows: the mix that best foretold the mean of
    the next `horizon` rows.
    """
    start, period = len(gap), _period(phases)
    season = _season(_moves(gap, period)[period - 1 :], phases[period:start], period)[phases]
    gap = gap - season[:start]
    surprises = _moves(gap, horizon)
    limit = _EXTREME * np.abs(surprises).mean()  # Lest a spike just before the start be taken for the level.
    gap[1:] += surprises.clip(-limit, limit) - surprises

    lengths = 2 ** np.arange(int(np.log2(start)) + 1)
    counts = np.minimum(np.arange(1, start + 1)[:, None], lengths)
    sums = np.append(0, gap.cumsum())
    means = (sums[1:, None] - sums[np.arange(1, start + 1)[:, None] - counts]) / counts
    errors = ((sums[1 + horizon :] - sums[1:-horizon]) / horizon)[:, None] - means[:-horizon]
    losses = (errors**2).sum(axis=0) + 1e-24
    gram = errors.T @ errors + np.diag(losses * _EVEN_MIX * horizon / len(errors))
    mix = non_negative(gram / losses.min(), np.ones(len(lengths)))
    mix /= mix.sum()

    level, ages = means @ mix, (counts - 1) / 2 @ mix
    slope, missed = _drift(errors @ mix, ages[:-horizon] + (horizon + 1) / 2)
    before = np.append(gap[0], (level + slope * (ages + 1))[:-1])
    after = level[-1] + slope * (ages[-1] + np.arange(1, len(phases) - start + 1))
    return season + np.append(before, after), float(np.sqrt(np.mean(missed**2)))


def _drift(errors: Floats, leads: Floats) -> tuple[float, Floats]:
    """The slope that explains the errors of looking so many rows ahead, and what it leaves of them.

    It is shrunk by the share that chance would explain, given that errors within two leads of each other overlap.
    """
    slope = errors @ leads / (leads @ leads)
    explained, chance = slope**2 * (leads @ leads), ((errors - slope * leads) ** 2).mean() * 2 * leads.mean()
    slope *= 1 - chance / explained if explained > chance else 0
    return float(slope), errors - slope * leads
