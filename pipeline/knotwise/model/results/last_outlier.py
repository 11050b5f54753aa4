"""The candidate for an `outlier` alert."""

import math
from statistics import NormalDist

import numpy as np

from knotwise.model.draws.curves import trend_curves
from knotwise.model.draws.level import thin
from knotwise.model.fit.posterior import Posterior
from knotwise.model.results.alerts import Alert
from knotwise.model.results.observations import all_terms, outlier_probabilities


def last_outlier(posterior: Posterior, coverage: float, bounds: tuple[float, ...] | None) -> list[Alert]:
    """The last value, if it is far outside what the steps before it led one to expect. A first zero may be."""
    whole, series = posterior.whole, posterior.series
    outliers, n = posterior.prepared.outliers, len(posterior.series.values)
    closures, draws, transform = posterior.closures, posterior.draws, posterior.transform
    missed = round(whole.positions[-1] - series.positions[-1])
    if missed:
        is_usual = closures is None or closures.stopped or closures.periodic[len(whole.values) - 1]
        probability = 0.0 if is_usual or closures is None else 1 - closures.closing / closures.opening
    elif outliers is not None and outliers.at[-1] == n - 1:
        probability = float(outlier_probabilities(outliers)[-1])
    else:
        probability = float(((draws.shock_at == n - 1) & (draws.shock_kind >= 0)).any(axis=0).mean())
    if probability < 0.5:
        return []
    before = trend_curves(thin(draws, n), series.positions) if posterior.level is None else posterior.level.draws
    step, variances = n - 1 + missed, posterior.prepared.variances
    noise = draws.sigma.mean() * (1.0 if variances is None else math.sqrt(np.median(variances.totals[-8:])))
    usual = before[n - 2 + bool(missed)]
    spread = NormalDist().inv_cdf((1 + coverage) / 2) * math.hypot(noise, usual.std())
    expected = all_terms(posterior).restore(
        transform.values(usual.mean() + spread * np.array([[0, 1, -1]])), slice(step, step + 1)
    )[0]
    expected = np.maximum(expected, 0.0 if transform.never_negative else -math.inf)
    expected *= 1.0 if series.exposure is None else series.exposure[step]
    expected = expected if bounds is None else expected.clip(bounds[0], bounds[1])
    impact = (whole.values[-1] - expected).tolist()
    measures = [
        *[whole.positions[-1]] * 3,
        *impact,
        100 * impact[0] / expected[0] if expected[0] > 0 else math.nan,
        math.nan,
        math.nan,
    ]
    return [Alert(probability, "outlier", "up" if impact[0] > 0 else "down", measures)]
