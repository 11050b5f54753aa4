"""Degenerate and extreme series, and what becomes of those that cannot be fitted."""

import numpy as np
import polars as pl
import pytest

import knotwise
from knotwise.model import analysis
from knotwise.model.fit import noise_choice as choice
from tests.model.panels import assert_one_story, bent, fit, frame, noise, parameters

T = np.arange(1, 61)
MODELS = {
    "textbook": {"preset": "textbook"},
    "two knots": {"preset": "textbook", "model": {"knots": 2}},
    "ar1": {"preset": "textbook", "model": {"errors": "ar1"}},
    "auto_arima": {"preset": "textbook", "model": {"errors": "auto_arima"}},
    "auto": {},
}
every_model = pytest.mark.parametrize("settings", MODELS.values(), ids=MODELS)


@every_model
def test_a_constant_series_gets_a_flat_forecast(settings):
    result = fit([np.full(20, value) for value in (0, -3.5, 1e300)], **settings)
    assert_one_story(result)
    assert result.series.select("status", "slope", "n_knots").unique().rows() == [("constant", 0, 0)]
    for column in ("forecast", "lower", "upper", "lower_80", "trend"):
        np.testing.assert_array_equal(result.forecasts[column], np.repeat([0, -3.5, 1e300], 12))


@every_model
def test_an_exact_line_is_continued(settings):
    result = fit(3 + 0.7 * T, **settings)
    assert_one_story(result)
    np.testing.assert_allclose(result.fitted["trend"], 3 + 0.7 * T, atol=1e-6)
    np.testing.assert_allclose(
        result.forecasts["forecast"], 3 + 0.7 * np.arange(61, 73), rtol=1e-2 if not settings else 1e-6
    )
    assert settings or result.series["p_change"][0] < 0.1


@every_model
@pytest.mark.parametrize("knot", [4, 35, 57])
def test_an_exact_bend_is_found_exactly(settings, knot):
    values = bent(knot=knot, sd=0)
    result = fit(values, **settings)
    assert_one_story(result)
    np.testing.assert_allclose(result.fitted["trend"], values, atol=1e-3)
    assert result.fitted["p_knot"][knot - 1] > 0.9
    assert result.series["slope"][0] == pytest.approx(-0.6, abs=1e-3)
    assert settings or (result.series["n_knots"][0], len(result.shocks)) == (1, 0)


def test_an_exact_step_spike_or_growth_is_no_bend():
    result = fit([1.0 + 4 * (T >= 30), 1.0 + 4 * (T == 30), 5 * 1.04**T])
    assert_one_story(result)
    assert result.series["p_change"].max() < 0.1
    assert result.shocks.select("series_id", "kind", "time").rows() == [(0, "jump", 30), (1, "outlier", 30)]
    np.testing.assert_allclose(result.shocks["size"], 4, rtol=1e-3)
    assert result.series["transform"][2] == "log"


@every_model
@pytest.mark.parametrize(("factor", "offset"), [(1e200, 0), (1e-200, 0), (-1e305, 0), (1, 1e12)])
def test_extreme_magnitudes_give_the_answers_of_ordinary_ones(settings, factor, offset):
    settings = settings | {"model": settings.get("model", {}) | {"transform": "none"}}
    ordinary, extreme = fit(bent(), **settings), fit(offset + factor * bent(), **settings)
    assert_one_story(extreme)
    np.testing.assert_allclose(
        extreme.fitted["p_knot"], ordinary.fitted["p_knot"], atol=1e-3 if settings.get("preset") else 0.15
    )
    np.testing.assert_allclose((extreme.fitted["trend"] - offset) / factor, ordinary.fitted["trend"], atol=0.1)
    np.testing.assert_allclose(
        (extreme.forecasts["forecast"] - offset) / factor, ordinary.forecasts["forecast"], atol=0.5
    )


def test_a_figure_that_overflows_is_null():
    assert fit(1e200 * bent(), preset="textbook").series.select("status", "rss").row(0) == ("ok", None)
    result = fit(np.exp(11 * T + noise(60)), preset="textbook", model={"transform": "log"})
    assert result.forecasts["forecast"].is_null().to_list() == [False] * 4 + [True] * 8


def test_the_default_answers_from_five_points_on():
    rng = np.random.default_rng(0)
    lengths = np.repeat(np.arange(1, 9), 6)
    parts = [frame(10 * (i % 2) + rng.normal(size=n)).with_columns(series_id=i) for i, n in enumerate(lengths)]
    result = knotwise.fit(pl.concat(parts))
    assert_one_story(result)
    assert result.series["status"].to_list() == ["ok" if n >= 5 else "too_short" for n in lengths]


@pytest.mark.parametrize("knots", [0, 1, 3])
def test_the_textbook_model_needs_one_point_more_than_its_coefficients(knots):
    results = [fit(noise(knots + spare), preset="textbook", model={"knots": knots}) for spare in (2, 3)]
    assert [result.series["status"][0] for result in results] == ["too_short", "ok"]
    assert f"at least {knots + 3}" in results[0].series["message"][0]
    assert_one_story(results[1])


def test_the_status_is_the_first_that_applies():
    series = [[0, 0], [1, 1], [0] * 9, [1] * 9, bent(9)]
    data = pl.concat(frame(values).with_columns(series_id=i) for i, values in enumerate(series))
    result = knotwise.fit(data, model={"transform": "log"})
    assert result.series["status"].to_list() == ["invalid", "too_short", "invalid", "constant", "ok"]
    assert "model.transform" in result.series["message"][0]


@pytest.mark.parametrize("settings", [MODELS["two knots"], MODELS["ar1"], {}])
@pytest.mark.parametrize("gap", [30, 1000])
def test_a_gap_keeps_its_length(settings, gap):
    times = T + gap * (T > 20)
    values = 0.5 * times - 2 * np.maximum(times - gap - 40, 0) + 0.1 * noise(60)
    result = fit(values, times, **settings)
    assert_one_story(result)
    assert gap + 40 in result.knots["time"]
    assert result.fitted["slope"][[10, 30, 59]].to_list() == pytest.approx([0.5, 0.5, -1.5], abs=0.05)
    assert result.forecasts["time"][0] == gap + 61


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_knots_that_a_gap_cannot_tell_apart_are_never_drawn(method):
    times = np.r_[1:6, 20:25]
    result = fit(
        noise(10),
        times,
        preset="textbook",
        model={"knots": 3},
        sampling={"method": method},
        output={"tables": ["draws"]},
    )
    knots = result.draws.filter(pl.col("name").str.starts_with("knot_"))["value"].to_numpy().reshape(-1, 3)
    assert ((knots >= 5) & (knots <= 20)).sum(axis=1).max() == 2


@pytest.mark.parametrize("knot", [3000, 49_900])
def test_fifty_thousand_points(knot):
    t = np.arange(1, 50_001)
    values = bent(len(t), knot, change=-0.1, sd=1)
    result = fit(values, preset="textbook", sampling={"draws": 100})
    mle = parameters(result, "mle")
    design = np.column_stack([t * 0 + 1, t, np.maximum(t - mle["knot_1"], 0)])
    coefficients, rss = np.linalg.lstsq(design, values)[:2]
    assert abs(mle["knot_1"] - knot) <= 10
    assert [mle["intercept"], mle["slope"], mle["slope_change_1"]] == pytest.approx(coefficients, rel=1e-6)
    assert result.series["rss"][0] == pytest.approx(rss[0], rel=1e-6)


def test_exact_says_how_large_an_unaffordable_job_would_be():
    row = fit(bent(200), preset="textbook", model={"knots": 8}, sampling={"method": "exact"}).series.row(0, named=True)
    assert row["status"] == "too_long"
    assert "5.1e+13" in row["message"]
    assert "sampling.method" in row["message"]


def test_a_cap_that_binds_is_reported():
    values = [np.abs(T % 20 - 10) + 0.05 * noise(60), bent()]
    messages = fit(values, model={"max_knots": 3, "errors": "iid", "jumps": False, "outliers": False}).series["message"]
    assert "max_knots" in messages[0]
    assert messages[1] is None


def test_an_exception_costs_one_series(monkeypatch):
    def inference(series, settings, real=analysis.inference):
        if series.key == "1":
            raise FloatingPointError("made to fail")
        return real(series, settings)

    monkeypatch.setattr(analysis, "inference", inference)
    result = fit([bent(seed=seed) for seed in range(30)], preset="textbook")
    assert result.series.filter(pl.col("status") != "ok").select("series_id", "status", "message", "n_obs").rows() == [
        (1, "failed", "FloatingPointError: made to fail", 60)
    ]
    assert result.forecasts["series_id"].unique().sort().to_list() == [0, *range(2, 30)]


def test_a_chain_that_misses_an_exact_late_bend_does_not_dilute_it():
    result = fit([3 + np.maximum(np.arange(1, 201) - 197, 0)] * 4)
    assert result.series["p_change"].min() > 0.99
    assert result.knots["time"].to_list() == [197] * 4


@pytest.mark.parametrize("gap", [30_000, 100_000, 1_000_000])
@pytest.mark.parametrize("settings", [MODELS["two knots"], {"preset": "textbook", "model": {"knots": 3}}, {}])
def test_rounding_error_in_a_vast_gap_is_never_taken_for_a_fit(settings, gap):
    times = T + gap * (T > 20)
    result = fit(0.5 * times - 2 * np.maximum(times - gap - 40, 0) + 0.1 * noise(60), times, **settings)
    assert_one_story(result)
    assert result.series["status"][0] == "too_long" or result.fitted["residual"].abs().max() < 0.5


def test_a_series_too_long_for_every_error_model_keeps_those_that_explain_it(monkeypatch):
    monkeypatch.setattr(choice, "_MOST_BYTES", 0)
    trend = bent(400, 250, change=-0.6, sd=0)
    result = fit([trend + noise(400), trend + noise(400).cumsum()], model={"transform": "none"})
    assert result.series["error_model"].to_list() == ["ARIMA(0,0,0)", "ARIMA(0,1,0)"]
    assert result.series["n_knots"].to_list() == [1, 1]
