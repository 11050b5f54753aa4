"""Seasons, holidays, recurring dates, events and regressors, through the public API."""

import holidays
import numpy as np
import polars as pl
import pytest
from dateutil import easter as computus

import knotwise
from knotwise.model.pilot.calendar.holidays import easter
from tests.model.panels import assert_one_story, days, fit, frame, months, noise
from tests.model.shares import assert_at_least, assert_covers, holds

WEEK = np.array([1.1, 1.1, 1.1, 1.1, 1.2, 0.8, 0.6])


def worst_error(result, truth):
    return np.abs(result.forecasts["forecast"].to_numpy() / truth - 1).max()


def test_easter_is_where_the_church_puts_it():
    years = np.arange(1900, 2100)
    assert easter(years).astype("datetime64[D]").tolist() == [computus.easter(year) for year in years.tolist()]


@pytest.mark.parametrize("named", [True, False])
def test_holidays_are_forecast_and_are_no_changes_whether_or_not_they_are_named(named):
    dates = days(1456)
    calendar = holidays.country_holidays("US", years=range(2023, 2028))
    is_holiday = np.array([day in calendar for day in dates.tolist()])
    truth = 1000 * WEEK[np.arange(1456) % 7] * np.where(is_holiday, 0.5, 1)
    values = truth * np.exp(0.04 * noise(1456))
    result = fit(values[:-35], dates[:-35], model={"holidays": "US"} if named else {}, forecast={"horizon": 35})
    assert_one_story(result)
    assert is_holiday[-35:].sum() >= 2 and worst_error(result, truth[-35:]) < (0.12 if named else 0.2)
    assert result.series["n_knots"][0] == 0 and result.shocks.filter(kind="jump").is_empty()
    assert result.fitted["effects"].abs().sum() > 0 if named else result.effects.is_empty()
    if named:
        assert result.effects.filter(name="Thanksgiving Day")["effect_pct"][0] == pytest.approx(-50, abs=5)


def test_a_moving_feast_is_an_effect_at_a_monthly_step():
    dates = months(120)
    fridays = (easter(np.arange(2010, 2020)) - 2).astype("datetime64[D]").astype("datetime64[M]")
    values = 100 + 10 * np.isin(dates.astype("datetime64[M]"), fridays) + 5 * np.sin(np.arange(120) * np.pi / 6)
    result = fit(values + 0.5 * noise(120), dates, model={"holidays": "GB", "transform": "none"})
    assert result.effects.filter(name="Good Friday")["effect"][0] == pytest.approx(10, abs=2)


def test_the_turn_of_the_month():
    dates = days(745)
    turns = (dates.astype("datetime64[M]") != (dates + 1).astype("datetime64[M]")) | (
        dates.astype("datetime64[M]") == dates
    )
    truth = 100 * WEEK[np.arange(745) % 7] * np.where(turns, 1.5, 1)
    assert (
        worst_error(fit((truth * np.exp(0.05 * noise(745)))[:-31], dates[:-31], forecast={"horizon": 31}), truth[-31:])
        < 0.1
    )


def test_a_leap_day_lengthens_february():
    lengths = np.diff(months(135)).astype(float)
    values = 100 * lengths * np.exp(0.002 * noise(134))
    assert lengths[121] == 29
    assert worst_error(fit(values[:120], months(120)), 100 * lengths[120:132]) < 0.01


@pytest.mark.parametrize("seasonality", ["auto", [24, 168]])
def test_a_weekend_has_its_own_daily_shape(seasonality):
    hours = np.arange(720)
    hour, weekend = hours % 24, hours // 24 % 7 >= 5
    peak = [np.exp(-((hour - centre) ** 2) / width) for centre, width in ((8, 4), (17, 5), (14, 20))]
    truth = 20 + np.where(weekend, 50 * peak[2], 100 * peak[0] + 85 * peak[1])
    times = (np.datetime64("2024-01-01T00") + hours).astype("datetime64[ms]")
    values = truth * np.exp(0.05 * noise(720))
    result = fit(values[:624], times[:624], model={"seasonality": seasonality}, forecast={"horizon": 48})
    assert weekend[624:672].all() and worst_error(result, truth[624:672]) < 0.12


def test_a_season_that_grows_and_shifts_is_followed():
    t = np.arange(132)
    truth = 100 + (10 + t / 6) * np.sin(2 * np.pi * (t - t / 100) / 12)
    result = fit(truth[:120] + 1.5 * noise((20, 120)), months(120))
    assert_at_least(result.series["n_knots"] == 0, 0.95)
    assert np.abs(result.forecasts["forecast"].to_numpy() / np.tile(truth[120:], 20) - 1).mean() < 0.03


@pytest.mark.parametrize("length", [110, 420])
def test_noise_is_seldom_given_a_season(length):
    result = fit(100 + noise((20, length)), np.datetime64("2015-01-05") + 7 * np.arange(length))
    assert_at_least(result.fitted.group_by("series_id").agg((pl.col("seasonal") == 0).all())["seasonal"], 0.95)


@pytest.mark.parametrize(("length", "count"), [(100, 120), (400, 20)])
def test_effects_are_covered_and_a_regressors_bend_is_no_knot(length, count):
    rng, t = np.random.default_rng(0), np.arange(length)
    price = 10 + 0.05 * np.maximum(t - length / 2, 0) + 0.4 * rng.normal(size=(count, length))
    promotion = rng.random((count, length)) < 0.1
    values = 300 + 20 * WEEK[t % 7] - 8 * price + 25 * promotion + 3 * rng.normal(size=(count, length))
    data = frame(values, days(length)).with_columns(price=price.ravel(), promotion=promotion.ravel())
    result = knotwise.fit(
        data, input={"regressors": ["price", "promotion"]}, sampling={"draws": 100}, run={"workers": 1}
    )
    assert_at_least(result.series["n_knots"] == 0, 0.95)
    assert result.effects.select("name", "kind").rows() == [("price", "regressor"), ("promotion", "regressor")] * count
    held = holds(result.effects, "effect_", np.tile([-8, 25], (count, 1)))
    for each in held.T:
        assert_at_least(each, 0.95)
    if count > 100:
        assert_covers(held, 0.93, 0.96)


@pytest.mark.parametrize("unit", [0.03, 30])
def test_a_price_has_the_same_elasticity_in_any_unit(unit):
    price = np.exp(0.15 * noise((6, 120)))
    values = 5000 * price**-2.5 * np.exp(0.1 * noise((6, 120), 1))
    effects = knotwise.fit(
        frame(values).with_columns(price=unit * price.ravel()), input={"regressors": ["price"]}
    ).effects
    assert effects["elasticity"].mean() == pytest.approx(-2.5, abs=0.12)
    assert (effects["elasticity_upper"] - effects["elasticity_lower"]).is_between(0.15, 0.4).all()
    assert effects["effect_pct"].to_list() == [None if unit < 1 else pytest.approx(-8, abs=1)] * 6


def test_only_a_positive_quantity_has_an_elasticity():
    columns = {"degrees": 5 * noise(80), "deal": np.arange(80) % 9 == 0}
    data = frame(100 + 2 * columns["degrees"] + 20 * columns["deal"] + noise(80, 1)).with_columns(**columns)
    effects = knotwise.fit(data, input={"regressors": [*columns]}).effects.sort("name")
    assert effects["elasticity"].is_null().all()
    assert effects["effect_pct"].to_list() == pytest.approx([20, 2], rel=0.1)


def test_a_regressors_future_reaches_the_forecast():
    promotion = np.r_[np.arange(100) % 9 == 0, False, True, False]
    values = np.r_[(50 + 20 * promotion + noise(103))[:100], [np.nan] * 3]
    data = frame(values).with_columns(promotion=promotion)
    forecasts = knotwise.fit(data, input={"regressors": ["promotion"]}, forecast={"horizon": 3}).forecasts
    np.testing.assert_allclose(
        forecasts.select("forecast", "effects").to_numpy().T, [[50, 70, 50], [0, 20, 0]], atol=1.5
    )


def test_a_yearly_season_seen_three_times_takes_little_of_a_fall_that_has_just_begun():
    t = np.arange(1100)
    usual = 1000 * WEEK[t % 7] * np.exp(0.2 * np.sin(2 * np.pi * t / 365.25) + 0.1 * np.sin(t * 14 * np.pi / 365.25))
    usual *= np.exp(0.08 * noise(1100) + 0.01 * noise(1100, 1).cumsum())
    fallen = usual * (1 - (t - 1071).clip(0) * 0.3 / 28)
    before, after = (fit(values, days(1100)).fitted.tail(7) for values in (usual, fallen))
    factors = [(1 + each["seasonal"] / each["trend"]).mean() for each in (before, after)]
    assert np.log(factors[1] / factors[0]) / np.log(0.7) < 0.15


def test_two_rare_counts_a_year_apart_are_no_yearly_effect():
    t = np.arange(560)
    values = np.random.default_rng(0).poisson(np.where(t < 400, 0.02, 100 * np.exp(0.01 * (t - 400)))).astype(float)
    values[[17, 382]] = 1
    fitted = fit(values, days(560), model={"zeros": "keep"}).fitted
    assert fitted["trend"].sum() == pytest.approx(values.sum(), rel=0.05)
    assert fitted["seasonal"][382] < 0.1


def test_the_means_of_promoted_items_add_up_to_what_is_expected():
    rng, count = np.random.default_rng(0), 60
    promotion = rng.random((count, 108)) < 0.15
    expected = 1000 * np.exp(2.0 * promotion)
    values = expected * np.exp(0.7 * rng.normal(size=expected.shape) - 0.7**2 / 2)
    values[:, 100:] = np.nan
    data = frame(values, np.arange(108)).with_columns(promotion=promotion.ravel())
    result = knotwise.fit(data, input={"regressors": ["promotion"]}, forecast={"horizon": 8}, run={"workers": 1})
    ratios = result.forecasts["mean"].to_numpy().reshape(count, 8).sum(axis=1) / expected[:, 100:].sum(axis=1)
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / np.sqrt(count) < 0.1
