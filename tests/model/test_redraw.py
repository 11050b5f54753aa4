import numpy as np
import pytest

from knotwise.batch.model_series import model_series
from knotwise.exceptions import ConfigError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.source import from_frame
from knotwise.model.redraw import knot_grid, trend_draws
from tests.model import dense
from tests.model.cases import settings_for
from tests.model.panels import bent, fit, frame

VALUES = bent(20, 12, sd=1)


def arguments(**sections):
    settings = settings_for(**sections)
    source = from_frame(frame(VALUES), settings.input)
    [rows] = source.batches()
    panel = clean(rows, source.layout, settings.input)
    return *model_series(panel, settings), settings


@pytest.mark.parametrize("preset", ["textbook", "auto"])
def test_the_redrawn_curves_are_the_ones_behind_the_published_band(preset):
    sections = {"preset": preset, "sampling": {"draws": 199}}
    curves, _ = trend_draws(*arguments(**sections), 199)
    published = fit(VALUES, **sections).fitted.select("trend_lower", "trend", "trend_upper")
    np.testing.assert_allclose(np.sort(curves, axis=0)[[4, 99, 194]].T, published, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 2])
def test_the_grid_holds_each_placements_sum_of_squares_and_probability(count):
    places, squares, posterior = knot_grid(*arguments(preset="textbook", model={"knots": count}))
    cells = np.array(dense.placements(range(len(places)), count))
    fits = [dense.Regression(np.arange(1.0, 21), VALUES, dense.Trend(places[cell])) for cell in cells]
    assert np.isfinite(squares).sum() == len(cells)
    np.testing.assert_allclose(squares[*cells.T], [each.squares for each in fits])
    np.testing.assert_allclose(posterior[*cells.T], dense.normalised([each.log_evidence for each in fits]), atol=1e-10)


def test_the_grid_names_the_settings_that_it_needs():
    with pytest.raises(ConfigError, match="textbook"):
        knot_grid(*arguments())
