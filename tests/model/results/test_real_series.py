"""Series of the reference panels on which a trend model easily goes wrong."""

from datetime import date

import polars as pl
import pytest

import knotwise


def fit_real(rows, ids, **settings):
    return knotwise.fit(rows.select(*ids, "time", "value"), input={"id": ids}, run={"workers": 1}, **settings)


def flights(reference_data, carrier, origin, until):
    rows = pl.read_parquet(reference_data / "grouped" / "flights_new_york.parquet")
    rows = rows.filter(pl.col("time") <= until, carrier=carrier, origin=origin)
    return rows, fit_real(rows, ["carrier", "origin"], model={"holidays": "US"})


@pytest.mark.parametrize(
    ("carrier", "origin", "until"),
    [("EV", "LGA", date(2013, 11, 23)), ("HA", "JFK", date(2013, 12, 1)), ("HA", "JFK", date(2013, 12, 31))],
)
def test_no_alert_is_larger_than_the_flights_have_been(reference_data, carrier, origin, until):
    rows, result = flights(reference_data, carrier, origin, until)
    assert (result.alerts["impact"].abs() <= rows["value"].max()).all()
    assert (result.alerts["impact_pct"].abs() < 200).all()
    assert result.series["level"][0] == pytest.approx(rows["value"].tail(14).mean(), rel=0.3)


@pytest.mark.parametrize("until", [date(2013, 11, 30), date(2013, 12, 26), date(2013, 12, 31)])
def test_a_holiday_timetable_does_not_run_on_as_a_slope(reference_data, until):
    result = flights(reference_data, "US", "LGA", until)[1]
    level = result.series["level"][0]
    assert result.forecasts["forecast"].mean() > 0.75 * level and result.forecasts["trend"].min() > 0.65 * level


def test_a_series_that_has_lost_its_season_keeps_its_trend_near_its_values(reference_data):
    """It ends in January, when its trend is above it."""
    rows = pl.read_parquet(reference_data / "grouped" / "downloads_cran.parquet")
    rows = rows.filter(pl.col("time").is_between(date(2017, 1, 1), date(2020, 1, 24)), package="magrittr")
    assert fit_real(rows, ["package"]).fitted["trend"].max() < 1.05 * rows["value"].max()


def test_retail_that_is_surely_down_on_the_year_is_not_surely_rising_and_some_is_surely_falling(reference_data):
    rows = pl.read_parquet(reference_data / "grouped" / "retail_australia.parquet")
    rows = rows.filter(pl.col("time") >= date(2009, 1, 1), pl.col("industry").str.contains("Newspaper|Department"))
    result = fit_real(rows, ["state", "industry"])
    down = result.growth.filter(pl.col("p_positive") < 0.05, window="1y").join(result.series, ["state", "industry"])
    assert len(down) >= 3 and down["p_slope_positive"].median() < 0.05 and down["p_slope_positive"].max() < 0.95
