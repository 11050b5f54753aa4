import numpy as np
import polars as pl
import pytest

import knotwise

YEARS = np.delete(np.arange(1960, 2010), [7, 8, 30])
VALUES = 20 + np.maximum(YEARS - 1975, 0) - 2 * np.maximum(YEARS - 1995, 0) + np.random.default_rng(0).normal(size=47)


def fit(**model):
    return knotwise.fit(
        pl.DataFrame({"series_id": "a", "time": YEARS, "value": VALUES}), preset="textbook", model=model
    )


@pytest.mark.parametrize("transform", ["none", "log"])
def test_drawn_trends_fall_inside_the_published_band_at_its_level(transform):
    result = fit(knots=2, transform=transform)
    *_, trends, knots = result.plot(draws=400).axes[0].collections
    curves = np.array(trends.get_segments())[:, :, 1]
    inside = (curves >= result.fitted["trend_lower"].to_numpy()) & (curves <= result.fitted["trend_upper"].to_numpy())
    assert abs(inside.mean() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 400)
    years = np.array(knots.get_segments())[:, 0, 0].reshape(400, 2)
    assert np.all(abs(np.median(years, axis=0) - result.knots["time"].to_numpy()) <= 1)


def test_the_grid_of_one_knot_agrees_with_the_tables():
    result = fit(knots=1)
    rss, posterior = (axes.lines[0] for axes in result.plot(grid=True).axes[3:])
    assert np.nanmin(rss.get_ydata()) == pytest.approx(result.series["rss"].item())
    likeliest = result.fitted.sort("p_knot").row(-1, named=True)
    assert posterior.get_xdata()[np.argmax(posterior.get_ydata())] == likeliest["time"]


def test_the_grid_of_two_knots_marks_the_mle():
    result = fit(knots=2)
    second, first = result.plot(grid=True).axes[3].lines[0].get_xydata()[0]
    assert [first - 1959, second - 1959] == list(result.parameters.filter(pl.col("name").str.contains("knot"))["mle"])


def test_other_models_have_no_grid():
    with pytest.raises(knotwise.ConfigError, match="knots"):
        fit(knots=3).plot(grid=True)
