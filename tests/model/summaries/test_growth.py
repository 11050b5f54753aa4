import numpy as np
import pytest

from knotwise.model.summaries.growth import annual_growth, measure_changes


def test_changes_are_those_of_the_formulas_where_the_levels_allow():
    start, end = np.random.default_rng(0).normal(1, 1, (2, 3, 200))
    change, percent, log_ratio = measure_changes(start, end)
    beyond, both = np.copysign(np.inf, end - start), (start > 0) & (end > 0)
    assert change == pytest.approx(end - start)
    assert percent == pytest.approx(np.where(start > 0, 100 * (end / start - 1), beyond))
    assert log_ratio == pytest.approx(np.where(both, np.log(np.abs(end / start)), beyond))


@pytest.mark.parametrize(
    ("ratios", "days", "expected"),
    [
        ((1.21, 1.1, 1.3), 730.5, 10),
        ((1.01, 1.0, 1.02), 36.525, 100 * (1.01**10 - 1)),
        ((0.02, 0.01, 0.03), 365.25, -98),
        ((0.5, 0.4, 0.6), 40, None),
        ((2, 1.5, 3), 40, None),
        ((2, 1.5, 20), 365.25, None),
        ((1.001, 1.0, 1.002), 7, None),
        ((2, 1.5, np.inf), 3000, None),
        ((0.5, 0, 0.6), 3000, None),
    ],
)
def test_growth_is_quoted_by_the_year_only_where_that_has_a_meaning(ratios, days, expected):
    with np.errstate(divide="ignore"):
        growth = annual_growth(np.log(ratios)[:, None] / days, np.array([float(days)]), 365.25)
    assert np.isnan(growth).all() if expected is None else growth[0, 0] == pytest.approx(expected)
