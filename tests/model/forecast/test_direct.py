"""The direct forecast of a long series, and its part in the combination."""

import numpy as np
import pytest

from knotwise.model.forecast import paths
from knotwise.model.forecast.constants import SPREAD_WEIGHT
from knotwise.model.forecast.direct import Direct, blend_spread, exponential_averages, regress_ahead
from tests.model.panels import fit, noise


def test_the_averages_are_weighted_means_of_the_past():
    values, retentions = noise(60), np.array([0.0, 0.4, 0.99])
    expected = [
        [np.average(values[: j + 1], weights=kept ** np.arange(j, -1, -1)) for j in range(60)] for kept in retentions
    ]
    np.testing.assert_allclose(exponential_averages(values, retentions), expected, atol=1e-12)


def test_a_wave_that_has_always_passed_is_expected_to_pass():
    t = np.arange(1212)
    values = 10 * np.exp(-(((t % 100 - 99) / 5.0) ** 2)) + 0.3 * noise(1212)
    ahead = values[1199] + regress_ahead(values[:1200], np.ones(1200), 12)[-1]
    assert values[1199] > 9 and ahead[-1] < 0.5 * ahead[0]


def test_the_paths_keep_their_ranks_and_medians_and_take_on_the_spread_of_past_errors():
    before, errors, weight = noise((3, 201)), 3 * noise((3, 201), 1) ** 3, 0.8 * SPREAD_WEIGHT
    after = before.copy()
    blend_spread(after, Direct(np.zeros(3), errors, 0.8), None)
    own, past = (np.sort(each) - np.median(each, axis=1, keepdims=True) for each in (before, errors))
    np.testing.assert_array_equal(after.argsort(), before.argsort())
    np.testing.assert_allclose(np.sort(after) - np.sort(before), weight * (past - own), atol=1e-12)


def forecasts_with_and_without(values, times, monkeypatch, horizon=12):
    settings = {"forecast": {"horizon": horizon}, "model": {"seasonality": "none"}}
    combined = fit(values, times, **settings).forecasts
    monkeypatch.setattr(paths, "direct_forecast", lambda *_: None)
    return combined, fit(values, times, **settings).forecasts


def test_it_does_a_bent_line_under_independent_noise_no_harm(monkeypatch):
    t = np.arange(1, 413)
    line = 300 + 0.1 * t - 0.5 * (t - 350).clip(0)
    both = forecasts_with_and_without(line[:400] + noise((8, 400)), t[:400], monkeypatch)
    combined, alone = (np.abs(each["forecast"].to_numpy() - np.tile(line[400:], 8)).mean() for each in both)
    assert combined < alone + 0.2, (combined, alone)


@pytest.mark.parametrize("horizon", [1, 12, 500])
@pytest.mark.parametrize("kept", [1.0, 0.4])
def test_it_moves_a_wandering_forecast_within_the_models_own_interval(monkeypatch, horizon, kept):
    t = np.flatnonzero(np.random.default_rng(0).random(700) < kept) + 1
    values = (200 + np.convolve(noise(729).cumsum(), np.ones(30) / 30, "valid") + 0.1 * noise(700, 1))[t - 1]
    combined, alone = forecasts_with_and_without(values, t, monkeypatch, horizon)
    assert (combined["forecast"] != alone["forecast"]).any()
    assert ((alone["lower"] < combined["forecast"]) & (combined["forecast"] < alone["upper"])).all()
