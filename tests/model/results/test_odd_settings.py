"""Random combinations of settings on short, gappy and degenerate series."""

import numpy as np
import polars as pl
import pytest

import knotwise
from tests.model.panels import TABLES, assert_one_story

SHAPES = (
    lambda t, rng: rng.normal(size=len(t)),
    lambda t, rng: 100 + rng.normal(size=len(t)).cumsum(),
    lambda t, rng: np.exp(0.1 * t + rng.normal(0, 0.05, len(t))),
    lambda t, rng: 3.0 + 2 * t,
    lambda t, rng: 1 + np.abs(t - t[len(t) // 2]),
    lambda t, rng: 1.0 + (t > t[len(t) // 2]),
    lambda t, rng: 1.0 * (t == rng.choice(t)),
    lambda t, rng: rng.poisson(0.7, len(t)),
    lambda t, rng: 5.0 + t % 2,
    lambda t, rng: rng.standard_cauchy(len(t)) ** 3,
)


def odd_panel(rng, count):
    parts = []
    for i in range(count):
        steps = rng.choice([1, 2, 9], rng.choice([3, 4, 5, 6, 7, 9, 12, 18, 26]), p=[[1, 0, 0], [0.7, 0.2, 0.1]][i % 2])
        t = rng.integers(3) + steps.cumsum()
        values = SHAPES[rng.integers(len(SHAPES))](t, rng).astype(float)
        parts.append(pl.DataFrame({"series_id": i, "time": t, "value": values}))
    return pl.concat(parts)


def odd_settings(rng):
    def some(**choices):
        return {key: values[rng.integers(len(values))] for key, values in choices.items() if rng.random() < 0.5}

    model = some(
        knots=[0, 1, 2, 3, 5, "auto"],
        max_knots=[0, 1, 2, 20],
        fixed_knots=[[], [4], [3, 4], [2.5, 8, 100]],
        fixed_jumps=[[], [3], [4, 5], [9, -1]],
        flat_start=[True, False],
        flat_end=[True, False],
        errors=["iid", "auto", "ar1", "auto_arima", [0, 1, 0], [0, 2, 1], [1, 1, 1], [3, 0, 2]],
        seasonality=["none", [2], [4], [3, 5.5]],
        transform=["auto", "none", "log"],
        jumps=[True, False],
        outliers=[True, False],
        margin=[0, 0.5, 1, 6],
        min_segment=[0, 1, 2.5, 10],
        grid_step=[0.3, 1, 4],
    )
    return {
        "preset": ["auto", "textbook"][rng.integers(2)],
        "model": model,
        "sampling": {"draws": int(rng.choice([10, 101, 200]))} | some(method=["auto", "mcmc"]),
        "forecast": some(horizon=[0, 1, 5], future_changes=[True, False], damping=[0, 0.8, "auto"]),
        "output": {"tables": [*TABLES, "draws"]},
    }


@pytest.mark.parametrize("seed", range(20))
def test_no_combination_fails_or_contradicts_itself(seed):
    rng = np.random.default_rng(seed)
    while True:
        try:
            result = knotwise.fit(odd_panel(rng, 4), **odd_settings(rng))
            break
        except knotwise.ConfigError as error:
            assert "flat_" in str(error)
    assert_one_story(result)
