import pytest

from knotwise.config.settings import Settings
from knotwise.model import precompile
from knotwise.model.analysis import summarise_series


@pytest.mark.parametrize(
    "sections",
    [
        {"preset": "textbook", "model": {"knots": 1, "min_segment": 500, "margin": 300}},
        {"preset": "textbook", "model": {"knots": 1, "seasonality": [1000]}, "forecast": {"horizon": 400}},
        {"model": {"bounds": [0, 1]}},
    ],
)
def test_the_made_up_series_can_be_fitted_whatever_the_real_ones_are_like(sections):
    settings = precompile._modest(Settings.model_validate(sections))
    assert summarise_series(precompile._ordinary(120), settings).status == "ok"


def test_every_kind_of_made_up_series_can_be_fitted():
    settings = precompile._modest(Settings.model_validate({}))
    summaries = [summarise_series(series, settings) for series in precompile._every_kind()]
    assert [(each.status, each.notes) for each in summaries if each.status not in ("ok", "constant")] == []
