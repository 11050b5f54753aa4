import numpy as np
import pytest

from knotwise.model.noise.family import family
from knotwise.model.summaries.orders import likeliest_arma


@pytest.mark.parametrize("seed", range(12))
def test_models_of_one_order_count_together(seed):
    errors, rng = family(), np.random.default_rng(seed)
    models = np.sort(rng.choice(len(errors.order), 500, p=rng.dirichlet(np.full(len(errors.order), 0.1))))
    orders, counts = np.unique(errors.order[models], axis=0, return_counts=True)
    (p, d, q), drawn = likeliest_arma(models, errors.order, errors.coefficients)
    assert [p, d, q] == orders[counts.argmax()].tolist()
    own = errors.coefficients[models[(errors.order[models] == (p, d, q)).all(axis=1)]]
    np.testing.assert_array_equal(drawn.T, np.hstack([own[:, 0, :p], own[:, 1, :q]]))
