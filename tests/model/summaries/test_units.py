import numpy as np
import pytest

from knotwise.model.numerics.quantiles import ranks_for, summarise
from knotwise.model.summaries.units import decompose, forecast_values
from knotwise.model.terms.transform import Transform


def scale_and_twin(is_log):
    return Transform(is_log, 2.0, 1.5, 0.0, 0.0, True), lambda z: 2 * np.exp(1.5 * z) if is_log else 2 + 1.5 * z


@pytest.mark.parametrize("is_log", [False, True])
def test_the_parts_are_what_each_adds_to_the_value(is_log):
    (transform, value), (observed, season, *bands) = (
        scale_and_twin(is_log),
        np.random.default_rng(0).normal(size=(6, 50)),
    )
    bands = np.array(bands)
    fitted = value(bands[0] + season)
    expected = [*value(bands[:3]), (2 if is_log else 1.5) * bands[3], fitted - value(bands[0]), observed - fitted]
    np.testing.assert_allclose(decompose(observed, bands, season, transform), expected, atol=1e-12)


@pytest.mark.parametrize(("is_log", "floor"), [(False, -np.inf), (False, 0.0), (True, -np.inf)])
def test_forecasts_summarise_the_paths_in_their_own_units(is_log, floor):
    (transform, value), ranks = scale_and_twin(is_log), ranks_for(101, (0.9,))
    paths, trend = np.random.default_rng(0).normal(size=(2, 4, 101)) - np.arange(4)[:, None]
    found = forecast_values(paths, summarise(paths, ranks), summarise(trend, ranks), transform, floor)
    paths, trend = np.maximum(value(paths), floor), np.maximum(value(trend), floor)
    expected = [paths.mean(axis=1), np.median(trend, axis=1), *np.sort(paths)[:, ranks.rank].T]
    np.testing.assert_allclose(found, expected, atol=1e-12)
