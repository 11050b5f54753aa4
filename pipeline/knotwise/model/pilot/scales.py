"""The scale on which the trend is straight, chosen apart from that of the season and that of the noise.

Sales often grow in a straight line while their noise grows with them. So the pilot's fit is also linearised on the
other scale, around its own level, as a generalised linear model is under another link (McCullagh and Nelder, 1989).
The options are compared by the likelihood of a line under the family of noises.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.config.model import ModelSettings
from knotwise.model.marginal.layout import lay_out
from knotwise.model.noise.comparison import log_likelihoods
from knotwise.model.noise.family import family, few_noises
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.prepared import Prepared
from knotwise.model.search.greedy import climb
from knotwise.model.terms.series import Series, time_index_of
from knotwise.model.terms.transform import Transform, standardise

_LINK_PRICE = 2.0
"""In log likelihood, of a trend on another scale than its noise."""
_COLLAPSE = math.log(2)
"""After a recent shift so large, a trend stays in logs with its season, lest it go on at the old level's pace."""
_LINEAR = 0.4
"""The share of the level within which most errors must lie for the linearisation to hold."""
_LEAST_CURVATURE = 40.0
"""A line whose log spans r departs from straight by about r² / 27. This is where that is a standard error."""
_HOPELESS = 8.0
"""Options within this of the best, and with the same variances, are left for the search to weigh with their knots."""


class _Option(NamedTuple):
    transform: Transform
    values: Floats
    level: Floats
    stretch: Floats
    """The change of its values per unit of the pilot's."""
    relative: Floats | None
    """What the variances are multiplied by, where the noise stays on the pilot's scale."""


def on_best_scale(prepared: Prepared, level: Floats, series: Series, model: ModelSettings, lookback: int) -> Prepared:
    """`level` is the pilot's, of the prepared values."""
    [own], [values], n = prepared.transforms, prepared.values, len(level)
    other = "none" if own.is_log else "log"
    if model.transform not in ("auto", other) or np.ptp(values) == 0:
        return prepared
    shifted = np.zeros(1) if prepared.shifted is None else prepared.shifted[-lookback:]
    if own.is_log and model.transform == "auto" and own.unit * np.ptp(shifted) > _COLLAPSE and prepared.adjustment:
        return prepared
    options = [_Option(own, values, level, np.ones(n), None)] if model.transform == "auto" else []
    heights, adjusted = own.values(level), own.values(values)
    slopes = own.unit * (heights if own.is_log else 1 / np.maximum(heights, 1e-300))
    # Linearised in logs at its own low level, a collapse would seem to be within the noise.
    errors = slopes * (values - level)
    if prepared.overdispersion is not None:  # A count's working response is linear in it.
        is_near = True
    elif own.is_log:
        is_near = np.mean(np.abs(errors) > _LINEAR * heights) < 0.1
    else:
        is_near = not prepared.shifts and min(heights.min(), adjusted.min()) > 0
        is_near = is_near and slopes.max() * np.abs(values - level).mean() < _LINEAR
    if model.variance == "auto" and is_near:
        options += _option(
            heights + errors if own.is_log else heights * np.exp(errors.clip(-30, 30)), heights, slopes, other, True
        )
    is_even = prepared.overdispersion is None and series.standard_errors is None and not prepared.has_volatility
    if (is_even or not options) and min(adjusted.min(), heights.min()) > 0:
        options += _option(adjusted, heights, own.unit * (adjusted if own.is_log else 1 / adjusted), other, False)
    if not options:
        return prepared
    found = np.array([_log_likelihoods(each, prepared, series) for each in options])
    scores = np.logaddexp.reduce(found, axis=1).tolist()
    close = [i for i, score in enumerate(scores) if score > max(scores) - _HOPELESS]
    seems_to_wander = family().persistent[found.max(axis=0).argmax()].any() and not prepared.has_volatility
    if seems_to_wander and len({options[i].relative is None for i in close}) > 1:
        noise = np.abs(errors / heights if own.is_log else errors).mean()
        if np.ptp(np.log(heights)) ** 2 * math.sqrt(n) > _LEAST_CURVATURE * noise:
            scores = [
                _with_knots(options[i], prepared, series, model) if i in close else -math.inf
                for i in range(len(options))
            ]
    best = options[int(np.argmax(scores))]
    if best.relative is not None:
        return _rescaled(prepared, level, best)
    rivals = [
        prepared if each.transform is own else _rescaled(prepared, level, each)
        for each, score in zip(options, scores, strict=True)
        if each.relative is None and score > max(scores) - _HOPELESS
    ]
    return rivals[0]._replace(rival=rivals[1], variances=rivals[1].variances) if len(rivals) > 1 else rivals[0]


def _option(values: Floats, heights: Floats, slopes: Floats, scale: str, keeps_noise: bool) -> list[_Option]:
    if not (np.isfinite(values).all() and np.ptp(values) > 0) or (scale == "log" and values.min() <= 0):
        return []
    [transform], [standardised] = standardise(values, scale)
    stretch = slopes / transform.unit
    relative = (stretch / _usual(stretch)) ** 2 if keeps_noise else None
    return [_Option(transform, standardised, transform.scores(heights), stretch, relative)]


def _usual(stretch: Floats) -> float:
    return math.exp(np.log(stretch).sum() / len(stretch))


def _shifted(prepared: Prepared, level: Floats) -> Floats:
    """The sum so far of the level's moves at the pilot's shifts."""
    assert prepared.shifted is not None
    return np.append(0.0, (np.diff(level) * (np.diff(prepared.shifted) != 0)).cumsum())


def _variances(prepared: Prepared, option: _Option) -> Variances | None:
    """An outlier's own variance follows its size."""
    variances, relative = prepared.variances, option.relative
    if relative is not None:
        variances = variances or Variances.constant(len(relative))
        return Variances(variances.innovation * relative, variances.additive * relative)
    if variances is None or (outliers := prepared.outliers) is None:
        return variances
    additive = variances.additive.copy()
    additive[outliers.at] += outliers.variance * (
        np.maximum(option.stretch[outliers.at] / _usual(option.stretch), 1) ** 2 - 1
    )
    return Variances(variances.innovation, additive)


def _log_likelihoods(option: _Option, prepared: Prepared, series: Series) -> Floats:
    n, noise, usual = len(option.values), family(), _usual(option.stretch)
    values = option.values - _shifted(prepared, option.level) if prepared.shifts else option.values
    variances = _variances(prepared, option) or Variances.constant(n)
    found = log_likelihoods(
        noise, variances, time_index_of(series.positions), values, prepared.extra_squares / n * usual**2
    )
    return np.asarray(
        found + noise.log_weight + (n - 2) * math.log(usual) - _LINK_PRICE * (option.relative is not None)
    )


def _with_knots(option: _Option, prepared: Prepared, series: Series, model: ModelSettings) -> float:
    """By a greedy search under a few noises: with bends, both scales would look like wandering."""
    n, usual = len(option.values), _usual(option.stretch)
    layout = lay_out(
        series, np.empty((0, n)), model.model_copy(update={"outliers": False}), False, False, prepared.shifts
    )
    variances, extra = _variances(prepared, option), [prepared.extra_squares * usual**2]
    found = climb(layout.problem(few_noises(), [option.transform], option.values[None], variances, extra).target)
    return found + layout.prior.degrees_of_freedom * math.log(usual) - _LINK_PRICE * (option.relative is not None)


def _rescaled(prepared: Prepared, level: Floats, option: _Option) -> Prepared:
    [own], (transform, values, new_level, stretch, relative) = prepared.transforms, option
    outliers, spells, future, noise = prepared.outliers, prepared.spells, prepared.future, prepared.additive_noise

    def moved(by: Floats, at: Ints | slice) -> Floats:
        """What a part of the pilot's values comes to."""
        if relative is not None:
            return np.asarray(by * stretch[at])
        rest = own.values(prepared.values[0, at] - by)
        return np.asarray(values[at] - transform.scores(np.maximum(rest, 1e-3 * own.values(level[at]))))

    if outliers is not None:
        size = moved(outliers.size, outliers.at)
        outliers = outliers._replace(
            size=size,
            sd=outliers.sd * np.abs(size / outliers.size),
            relative=outliers.relative * (size / outliers.size if relative is None else stretch[-1]),
            variance=outliers.variance * (1.0 if relative is None else relative[outliers.at]),
        )
    if spells is not None:
        heights = own.values(level + spells)
        spells = np.where(spells == 0, 0.0, transform.scores(np.maximum(heights, 1e-3 * own.values(level))) - new_level)
    if future is not None and relative is not None:
        future = Variances(future.innovation * relative[-1], future.additive * relative[-1])
    return prepared._replace(
        transforms=[
            transform._replace(
                never_negative=own.never_negative, log_stretch=own.log_stretch - math.log(_usual(stretch))
            )
        ],
        values=values[None],
        variances=_variances(prepared, option),
        future=future,
        spells=spells,
        additive_noise=None if noise is None else moved(noise, slice(None)),
        outliers=outliers,
        shifted=_shifted(prepared, new_level),
        linearised_at=None,
        extra_squares=prepared.extra_squares * _usual(stretch) ** 2,
    )
