from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import knotwise
from knotwise.model import analysis, redraw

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
    rss, posterior = (axes.lines[0] for axes in result.plot(grid=True).axes[3:5])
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


DAYS = [date(2020, 2, 10) + timedelta(day) for day in range(47)]
MONTH_ENDS = [date(2020 + month // 12, month % 12 + 1, 1) - timedelta(month % 5 != 0) for month in range(47)]
UNKNOWN = [None if i in (5, 6, 20) else value for i, value in enumerate(VALUES)]
DAY_FIRST = [f"{day:%d/%m/%Y}" for day in DAYS]


@pytest.mark.parametrize(
    ("times", "values", "reading", "fixed"),
    [
        pytest.param(YEARS, UNKNOWN, {"absent": "zero"}, [], id="zeros and unknowns"),
        pytest.param(DAYS, UNKNOWN, {"absent": "zero"}, [date(2020, 3, 1)], id="daily unknowns"),
        pytest.param(DAY_FIRST, VALUES, {}, ["01/03/2020"], id="day first"),
        pytest.param(
            [f"{day:%Y-%d-%m}" for day in DAYS], VALUES, {"time_format": "%Y-%d-%m"}, ["2020-01-03"], id="own"
        ),
        pytest.param(YEARS, VALUES, {"absent": "zero", "missing_values": [0]}, [1990], id="missing values"),
        pytest.param(MONTH_ENDS, VALUES, {}, [], id="nearly monthly"),
        pytest.param(np.arange(47) ** 2, VALUES, {}, [], id="irregular"),
        pytest.param(np.arange(47) / 4, UNKNOWN, {"absent": "zero", "frequency": 0.25}, [], id="fractions"),
        pytest.param(
            [DAYS[0] + timedelta(day) for day in range(70) if day % 7 in (0, 3, 5, 6)],
            [None, None, *[value for i in range(9) for value in (VALUES[i], VALUES[-i], None, None)], 1.0, 2.0],
            {"absent": "zero"},
            [],
            id="unknown weekends",
        ),
    ],
)
def test_a_redraw_sees_the_series_that_the_run_saw(monkeypatch, times, values, reading, fixed):
    seen = []
    for module, name in ((analysis, "inference"), (redraw, "infer")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real: seen.append(given[0]) or real(*given))
    frame = pl.DataFrame({"series_id": "a", "time": times, "value": values})
    result = knotwise.fit(frame, preset="textbook", input=reading, model={"fixed_knots": fixed})
    result.plot(draws=5, grid=True)
    *_, in_run, for_draws, for_grid = seen
    for redrawn in (for_draws, for_grid):
        np.testing.assert_equal(tuple(redrawn), tuple(in_run._replace(windows=())))
