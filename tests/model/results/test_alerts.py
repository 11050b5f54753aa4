import numpy as np
import polars as pl
import pytest

import knotwise
from tests.model.panels import days, frame
from tests.model.shares import assert_at_least

T = np.arange(1, 121)


def fit(means, noise=1.0, **settings):
    rng = np.random.default_rng(0)
    frames = [
        pl.DataFrame({"series_id": name, "time": T, "value": mean + noise * rng.normal(size=len(T))})
        for name, mean in means.items()
    ]
    return knotwise.fit(pl.concat(frames), **settings)


CHANGES = {
    "bend": 100 + 0.5 * T - 1.5 * np.maximum(T - 102, 0),
    "jump": 100 + 0.5 * T + 16 * (T >= 114),
    "blip": 100 + 0.5 * T - 16 * ((T > 104) & (T < 112)),
    "old": 100 + 0.5 * T - 1.5 * np.maximum(T - 80, 0),
}


def test_bends_and_jumps_have_their_time_and_impact():
    bend, jump = fit(CHANGES).alerts.iter_rows(named=True)
    for alert, kind, direction, time, impact in ((bend, "bend", "down", 102, -27), (jump, "jump", "up", 114, 16)):
        assert (alert["series_id"], alert["kind"], alert["direction"]) == (kind, kind, direction)
        assert alert["time"] == pytest.approx(time, abs=1)
        assert alert["impact_lower"] < alert["impact"] < alert["impact_upper"]
        assert alert["impact"] == pytest.approx(impact, abs=alert["impact_upper"] - alert["impact_lower"])
        assert alert["impact_pct"] == pytest.approx(100 * impact / 160, rel=0.15)
    assert (bend["slope_before"], bend["slope_after"]) == pytest.approx((0.5, -1), abs=0.2)


def test_on_the_log_scale_the_impact_is_in_the_values_units():
    growth = 1000 * np.exp(0.03 * T)
    [alert] = fit({"a": growth * (1 - 0.35 * (T > 113))}, 5, model={"transform": "log"}).alerts.iter_rows(named=True)
    assert (alert["impact"], alert["impact_pct"]) == pytest.approx((-0.35 * growth[-1], -35), rel=0.03)


@pytest.mark.parametrize(
    ("settings", "alerted"),
    [
        ({"alerts": {"kinds": ["bend"]}}, ["bend"]),
        ({"alerts": {"recent_steps": 12}}, ["jump"]),
        ({"alerts": {"lookback_steps": 50}}, ["old", "bend", "jump"]),
        ({"model": {"fixed_jumps": [114]}}, ["bend"]),
    ],
)
def test_the_settings_choose_among_them(settings, alerted):
    assert fit(CHANGES, **settings).alerts["series_id"].to_list() == alerted


@pytest.mark.parametrize(("knots", "doubted"), [(1, ["line"]), (2, ["bent", "line"])])
def test_a_forced_knot_that_the_data_cannot_place_gets_a_message(knots, doubted):
    series = fit({"bent": np.abs(T - 60), "line": 0.1 * T}, preset="textbook", model={"knots": knots}).series
    assert series.filter(pl.col("message").str.contains("cannot tell where"))["series_id"].to_list() == doubted


def test_with_an_exposure_the_impact_is_in_counts():
    counts = np.random.default_rng(0).poisson(0.01 * (100_000 + 500 * T) * (1 - 0.35 * (T > 113)))
    data = pl.DataFrame({"series_id": "a", "time": T, "value": counts, "people": 100_000 + 500 * T})
    [alert] = knotwise.fit(data, input={"exposure": "people"}).alerts.iter_rows(named=True)
    assert (alert["impact"], alert["impact_pct"]) == pytest.approx((-0.35 * 1600, -35), rel=0.1)


def test_a_series_that_ends_in_structural_zeros_has_one_alert_though_it_has_closed_before():
    values = np.where(np.isin((T - 1) // 8, (2, 6)) | (T > 108), 0, 50 + np.random.default_rng(0).normal(size=len(T)))
    result = fit({"a": values}, noise=0)
    assert result.series["activity"].to_list() == ["stopped"]
    assert result.alerts.select("kind", "time").rows() == [("stopped", 109)]


def daily_walks(factor, count=52, **settings):
    """The level moves by about 10% in four weeks."""
    rng = np.random.default_rng(1)
    logs = 0.02 * rng.normal(size=(count, 600)).cumsum(axis=1) + 0.02 * rng.normal(size=(count, 600))
    result = knotwise.fit(
        frame(1000 * factor * np.exp(logs), days(600)), sampling={"draws": 200}, run={"workers": 1}, **settings
    )
    return result.alerts.filter(direction="down"), result.series


def test_a_collapse_of_a_restless_daily_series_is_alerted():
    alerts, series = daily_walks(1 - 0.35 * (np.arange(600) - 571).clip(0) / 28)
    assert_at_least(series["series_id"].is_in(alerts["series_id"].implode()), 0.85)
    assert not alerts["series_id"].is_duplicated().any()
    assert alerts["impact_pct"].median() == pytest.approx(-35, abs=6)
    assert abs(alerts["time"].median().date() - days(600)[573].item()).days <= 5
    assert (alerts["slope_after"] < alerts["slope_before"]).all()


def test_a_daily_walk_left_alone_is_seldom_alerted():
    alerts, series = daily_walks(1.0)
    assert_at_least(~series["series_id"].is_in(alerts["series_id"].implode()), 0.95)


def test_a_fall_that_the_user_has_fixed_raises_nothing():
    drop = 1 - 0.35 * (np.arange(600) >= 580)
    assert daily_walks(drop, 5)[0]["kind"].to_list() == ["jump"] * 5
    assert daily_walks(drop, 5, model={"fixed_jumps": [str(days(600)[580])]})[0].is_empty()
