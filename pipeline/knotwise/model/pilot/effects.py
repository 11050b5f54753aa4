"""What the pilot says of each holiday and covariate."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.model.pilot.calendar.holidays import days_in_steps
from knotwise.model.pilot.decomposition import Decomposition
from knotwise.model.pilot.terms import Terms, is_indicator


class Effect(NamedTuple):
    """In the units of `Adjustment`."""

    name: str
    kind: str
    is_switch: bool
    """Whether it is on or off, rather than a quantity."""
    row: int | None = None
    """Its row of `Draws.season`, where the design holds it. The next two are then unused."""
    mean: float = 0.0
    sd: float = 0.0
    inflation: float = 1.0
    """By how much the doubt about the terms that the design does not hold widens its interval."""


def list_effects(terms: Terms, n: int, pilot: Decomposition | None, unit: float) -> list[Effect]:
    """`unit` is that of the pilot's transform."""
    first = len(terms.frequencies)
    effects = [
        Effect(each.name, each.kind, each.kind == "event" or is_indicator(each.values[:n]), first + i)
        for i, each in enumerate(terms.covariates)
    ]
    if pilot is None or (ridge := pilot.ridge) is None:
        return effects[: len(terms.columns) - first]
    if effects:
        flat = np.flatnonzero(ridge.in_design)
        given_the_rest = dict(
            zip(flat.tolist(), np.linalg.inv(ridge.precision[np.ix_(flat, flat)]).diagonal(), strict=True)
        )
    for i, column in enumerate(np.flatnonzero(ridge.where("design covariate", "covariate")).tolist()):
        variance = ridge.covariance[column, column]
        if column in given_the_rest:
            effects[i] = effects[i]._replace(inflation=math.sqrt(max(variance / given_the_rest[column], 1.0)))
        else:
            effects[i] = effects[i]._replace(
                row=None, mean=unit * ridge.coefficients[column], sd=unit * math.sqrt(variance * ridge.variance)
            )

    series, own = pilot.series, ridge.where("holidays", "feast")
    if series.dates is not None and own.any():
        for holiday, days in zip(series.holidays, days_in_steps(series.holidays, series.dates)[:, :n], strict=True):
            if (rows := np.flatnonzero(days)).size and (contrast := ridge.columns[rows].mean(axis=0) * own).any():
                mean, variance = contrast @ ridge.coefficients, max(contrast @ ridge.covariance @ contrast, 0.0)
                sd = math.sqrt(variance * ridge.variance)
                effects.append(Effect(holiday.name, "holiday", True, None, unit * float(mean), unit * sd))
    return effects
