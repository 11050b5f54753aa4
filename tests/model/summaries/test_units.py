import numpy as np
import pytest

from knotwise.model.numerics.quantiles import ranks_for, summarise
from knotwise.model.summaries.units import forecast_values
from knotwise.model.terms.transform import Transform


def scale_and_twin(is_log):
    return Transform(is_log, 2.0, 1.5, 0.0, 0.0, True), lambda z: 2 * np.exp(1.5 * z) if is_log else 2 + 1.5 * z


@pytest.mark.parametrize(("is_log", "floor"), [(False, -np.inf), (False, 0.0), (True, -np.inf)])
def test_forecasts_summarise_the_paths_in_their_own_units(is_log, floor):
    (transform, value), ranks = scale_and_twin(is_log), ranks_for(101, (0.9,))
    paths, trend = np.random.default_rng(0).normal(size=(2, 4, 101)) - np.arange(4)[:, None]
    found = forecast_values(paths, summarise(paths, ranks), summarise(trend, ranks), transform, floor)
    paths, trend = np.maximum(value(paths), floor), np.maximum(value(trend), floor)
    expected = [paths.mean(axis=1), np.median(trend, axis=1), *np.sort(paths)[:, ranks.rank].T]
    np.testing.assert_allclose(found, expected, atol=1e-12)
