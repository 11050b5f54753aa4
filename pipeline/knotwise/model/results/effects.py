"""The columns of `effects`."""

from statistics import NormalDist

import numpy as np

from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, Ranks, summarise
from knotwise.model.results.observations import all_terms
from knotwise.summary import Columns, bounded

_FAR = 3.0
"""One unit is far beyond a regressor's range if it is this many times as large."""


def effect_rows(posterior: Posterior, ranks: Ranks, level: float) -> Columns:
    """Where an effect is a factor, its size is what it does to the usual value."""
    effects, series, n = posterior.prepared.effect_sizes, posterior.series, len(posterior.series.values)
    if not effects:
        return {}
    drawn = posterior.transform.unit * summarise(posterior.draws.season, ranks)[INTERVAL]
    scores, terms = NormalDist().inv_cdf((1 + level) / 2) * np.array([0, -1, 1]), all_terms(posterior)
    sizes = np.column_stack(
        [
            each.mean + each.sd * scores
            if each.row is None
            else drawn[0, each.row] + each.inflation * (drawn[:, each.row] - drawn[0, each.row])
            for each in effects
        ]
    )
    if terms.is_factor:
        usual, rates, shares = np.mean(series.values * np.exp(-terms.effects[:n])), sizes, np.expm1(sizes)
        sizes = usual * np.where([each.is_switch for each in effects], shares, sizes)
    else:
        exposure = 1.0 if series.exposure is None else series.exposure[:n].mean()
        usual, sizes = series.values.mean() - exposure * terms.effects[:n].mean(), exposure * sizes
        rates = shares = sizes / usual if usual > 0 else sizes * np.nan
    quantities = {each.name: each.values[:n] for each in series.covariates if each.kind == "regressor"}
    columns = [None if each.is_switch else quantities[each.name] for each in effects]
    means = np.array([np.nan if each is None or each.min() <= 0 else each.mean() for each in columns])
    is_far = np.array([each is not None and _FAR * np.ptp(each) < 1 for each in columns])
    return {
        "name": [each.name for each in effects],
        "kind": [each.kind for each in effects],
        bounded("effect"): sizes,
        bounded("effect_pct"): np.where(is_far, np.nan, 100 * shares),
        bounded("elasticity"): rates * means,
    }
