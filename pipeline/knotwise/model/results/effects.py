"""The columns of `effects`."""

from statistics import NormalDist

import numpy as np

from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, Ranks, summarise
from knotwise.summary import Columns, bounded


def effect_rows(posterior: Posterior, ranks: Ranks, level: float) -> Columns:
    """On the log scale an effect is a factor, and its size is what it does to the usual value."""
    effects, transform, series = posterior.prepared.effect_sizes, posterior.transform, posterior.series
    if not effects:
        return {}
    drawn, scores = (
        summarise(posterior.draws.season, ranks)[INTERVAL],
        NormalDist().inv_cdf((1 + level) / 2) * np.array([0, -1, 1]),
    )
    factors = posterior.prepared.factors
    sizes = (transform.unit if factors is None else 1.0) * np.column_stack(
        [
            each.mean + each.sd * scores
            if each.row is None
            else drawn[0, each.row] + each.inflation * (drawn[:, each.row] - drawn[0, each.row])
            for each in effects
        ]
    )
    n = len(series.values)
    added = transform.unit * posterior.effects[:n] if factors is None else factors.effects[:n]
    exposure = 1.0 if series.exposure is None else series.exposure[:n].mean()
    if transform.is_log or factors is not None:
        usual, shares = np.mean(series.values * np.exp(-added)), np.expm1(sizes)
        sizes = usual * np.where([each.is_switch for each in effects], shares, sizes)
    else:
        usual, sizes = series.values.mean() - exposure * added.mean(), exposure * sizes
        shares = sizes / usual if usual > 0 else sizes * np.nan
    names, kinds = [each.name for each in effects], [each.kind for each in effects]
    return {"name": names, "kind": kinds, bounded("effect"): sizes, bounded("effect_pct"): 100 * shares}
