"""What must not change a series' results."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import knotwise
from tests.model.panels import TABLES, bent, fit, frame, months

MODELS = {
    "textbook": {"preset": "textbook"},
    "arima": {"preset": "textbook", "model": {"errors": [1, 0, 1]}},
    "auto": {},
}
OF_THE_RUN = ("run_id", "run_time")
SEASONAL = [bent(seed=seed) + 2 * np.sin(np.arange(60) * np.pi / 6) for seed in range(3)]


@pytest.mark.parametrize("settings", MODELS.values(), ids=MODELS)
def test_row_order_and_other_series_change_nothing(settings):
    panel = frame(SEASONAL, months(60))
    together = knotwise.fit(panel.sample(fraction=1, shuffle=True, seed=0), **settings)
    alone = knotwise.fit(panel.filter(series_id=1), **settings)
    for table in TABLES:
        assert (
            getattr(together, table)
            .filter(series_id=1)
            .drop(OF_THE_RUN, strict=False)
            .equals(getattr(alone, table).drop(OF_THE_RUN, strict=False))
        )


@pytest.mark.parametrize("settings", MODELS.values(), ids=MODELS)
def test_the_choice_of_tables_changes_no_number(settings):
    full = fit(bent(), **settings, output={"tables": [*TABLES, "draws"]})
    few = fit(bent(), **settings, output={"tables": ["forecasts", "knots"]})
    for table in ("series", "knots", "forecasts"):
        assert_frame_equal(
            getattr(full, table).drop(OF_THE_RUN, strict=False),
            getattr(few, table).drop(OF_THE_RUN, strict=False),
            check_exact=True,
        )


def test_the_seed_and_the_id_change_the_draws_but_no_exact_figure():
    twins, reseeded = fit([bent(), bent()], preset="textbook"), fit(bent(), preset="textbook", sampling={"seed": 1})
    assert pl.concat([twins.series, reseeded.series])["slope_lower"].n_unique() == 3
    assert len(pl.concat([twins.fitted, reseeded.fitted]).unique(["time", "p_knot"])) == 60


@pytest.mark.parametrize(("transform", "factor", "offset"), [("auto", 1e-7, 0), ("auto", 3e9, 0), ("none", 12, -5000)])
def test_units_change_no_probability(transform, factor, offset):
    values = np.array([bent(14, 7, change=-0.5, seed=seed) - 97 for seed in range(4)])
    settings = {"model": {"transform": transform, "jumps": False, "outliers": False}, "sampling": {"method": "exact"}}
    one, other = fit(values, **settings), fit(offset + factor * values, **settings)
    assert one.series["p_change"].is_between(0.05, 0.95).any()
    np.testing.assert_allclose(other.fitted["p_knot"], one.fitted["p_knot"], atol=1e-9)
    np.testing.assert_allclose(other.series["slope_upper"] / factor, one.series["slope_upper"], rtol=1e-6)
    np.testing.assert_allclose((other.fitted["trend_lower"] - offset) / factor, one.fitted["trend_lower"], rtol=1e-6)


def test_reversing_time_mirrors_the_knots_and_swaps_the_flat_ends():
    values, model = bent(30, 12, sd=2), {"knots": 2, "errors": [0, 1, 0]}
    forward = fit(values, preset="textbook", model=model | {"flat_start": True})
    backward = fit(values[::-1], preset="textbook", model=model | {"flat_end": True})
    np.testing.assert_allclose(forward.fitted["p_knot"], backward.fitted["p_knot"][::-1], atol=1e-9)
