"""The joint paths that a series with a `reach` gets."""

import numpy as np
import pytest

from knotwise.config.settings import Settings
from knotwise.model.analysis import summarise_series
from knotwise.model.terms.series import Series


@pytest.mark.parametrize(("reach", "last_total"), [(9, np.nan), (2, np.nan), (9, 5000.0)])
@pytest.mark.parametrize("noise", [0, 1])
def test_paths_run_to_the_reach_and_the_forecasts_summarise_their_first_steps(reach, last_total, noise):
    settings = Settings(preset="textbook", forecast={"horizon": 4}, output={"tables": ["forecasts", "draws"]})
    values = 50 + noise * np.random.default_rng(0).normal(size=40)
    series = Series("a", np.arange(1.0, 41), values, last_total=last_total, reach=reach)
    summary = summarise_series(series, settings)
    assert summary.paths.shape == (max(reach, 4), settings.sampling.draws)
    means = next(rows[key.index("mean")] for key, rows in summary.columns["forecasts"].items() if "mean" in key)
    assert means == pytest.approx(summary.paths[:4].mean(axis=1))
    assert "forecast_5" not in list(summary.columns.get("draws", {"name": []})["name"])
    assert summarise_series(series._replace(reach=0), settings).paths is None
