"""A departure of the last few steps may stay or end. The fit takes the likelier, and some paths take the other."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.draws.curves import mean_parts
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast.history import History
from knotwise.model.numerics.random_numbers import numpy_generator
from knotwise.model.pilot.spells import is_wild, staying_probability, staying_steps


def add_other_outcome(paths: Floats, posterior: Posterior, history: History) -> None:
    """A value that is wild is no new level in any path."""
    outliers, lookback, n = posterior.prepared.outliers, posterior.lookback, len(history.observed)
    if outliers is not None and outliers.at[-1] == n - 1:
        age = int(np.count_nonzero(outliers.at == np.arange(n - len(outliers.at), n)))
        size = float(outliers.size[-age:].mean())
        if is_wild(posterior.transform.values(np.append(history.observed[:-age], history.observed[-age:].mean()))):
            return
        share = staying_probability(history.observed, age, size, lookback)
    else:
        steps = np.diff(mean_parts(posterior.draws, history.positions)[1, -staying_steps(lookback) - 1 :])
        if not steps.any():
            return
        age, size = len(steps) - int(np.abs(steps).argmax()), -float(steps.sum())
        share = 1 - staying_probability(history.observed, age, -size + 1e-300, lookback)
    paths[:, numpy_generator(posterior.rng).permutation(paths.shape[1])[: int(share * paths.shape[1])]] += size
