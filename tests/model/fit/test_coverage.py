"""Whether the published intervals mean what they say, and the default model finds what is there."""

import numpy as np
import pytest

from knotwise.model.analysis import summarise_series
from knotwise.model.fit.inference import infer
from knotwise.model.terms.series import Series
from knotwise.simulation import SCENARIOS, scenario
from tests.model import dense
from tests.model.cases import bent_values, positions_with_gaps, settings_for
from tests.model.noise import dense_arima
from tests.model.panels import assert_one_story, fit, months
from tests.model.shares import holds


def assert_share(hits, level):
    assert abs(np.mean(hits) - level) < 3.5 * np.sqrt(level * (1 - level) / len(hits))


@pytest.mark.parametrize(("errors", "phi", "count"), [("iid", 0.0, 1000), ("ar1", 0.6, 200)])
def test_intervals_cover_at_their_level_on_series_from_the_textbook_model(errors, phi, count):
    rng, t = np.random.default_rng(0), np.arange(1, 67)
    knots, before = rng.uniform(15, 45, count), rng.normal(0, 0.1, count)
    change = rng.choice([-0.6, 0.6], count)
    trends = before[:, None] * t + change[:, None] * (t - knots[:, None]).clip(0)
    values = trends + [dense_arima.simulate([phi], [], 0, len(t), rng) for _ in range(count)]
    model = {"grid_step": 0.2, "errors": errors}
    result = fit(values[:, :60], preset="textbook", model=model, forecast={"horizon": 6}, sampling={"draws": 399})

    assert_share(holds(result.knots, "position_", knots), 0.95)
    assert_share(holds(result.knots, "slope_change_", change), 0.95)
    assert_share(holds(result.segments[::2], "slope_", before), 0.95)
    assert_share(holds(result.series, "slope_", before + change), 0.95)
    assert_share(holds(result.fitted[29::60], "trend_", trends[:, 29]), 0.95)
    assert_share(holds(result.parameters.filter(name="sigma"), "", 1.0), 0.95)
    for step in (0, 5):
        rows, truth = result.forecasts[step::6], values[:, 60 + step]
        assert_share(holds(rows, "", truth), 0.95)
        assert_share((rows["lower_80"].to_numpy() <= truth) & (truth <= rows["upper_80"].to_numpy()), 0.8)


def column_of(rows, name):
    return next(block[key.index(name)] for key, block in rows.items() if isinstance(key, tuple) and name in key)


@pytest.mark.parametrize(
    "model",
    [
        {"knots": 2},
        {"knots": 1, "errors": (0, 1, 0), "flat_end": True},
        {"knots": 1, "errors": (0, 2, 0)},
        {"knots": 1, "errors": "ar1", "transform": "log"},
        {"knots": 0, "errors": (0, 0, 1), "seasonality": (4,)},
        {"knots": 0, "errors": (1, 1, 1), "flat_start": True, "fixed_knots": (1,)},
        {"knots": 0, "errors": (0, 2, 1), "flat_end": True, "fixed_knots": (1,)},
        {"knots": 0, "errors": (2, 0, 2)},
    ],
    ids=str,
)
def test_bands_and_plain_forecasts_are_quantiles_of_the_dense_mixture(model):
    rng, draws = np.random.default_rng(3), 10_000
    t = positions_with_gaps(18, rng)
    t[-1] += 1  # A gap just before the end leaves doubt about the errors' last state.
    series = Series("", t, bent_values(t, rng), fixed_knots=(t[6],), fixed_jumps=(t[12],))
    settings = settings_for("textbook", model=model, sampling={"draws": draws}, forecast={"horizon": 4})
    posterior, tables = infer(series, settings), summarise_series(series, settings).columns

    errors, transform = posterior.problem.noise, np.log if "transform" in model else np.asarray
    ends = settings.model.flat_start, settings.model.flat_end
    fits, log_weights = [], []
    for (ar, ma), (p, d, q), log_weight in zip(errors.coefficients, errors.order, errors.log_weight, strict=True):
        noise = dense.Noise(t, ar[:p], d, ma[:q], horizon=4)
        for knots in dense.placements(dense.knot_grid(t, fixed_knots=series.fixed_knots), model["knots"]):
            trend = dense.Trend(
                knots, (), (), series.fixed_knots, series.fixed_jumps, posterior.prepared.terms.frequencies, *ends
            )
            if not (regression := dense.Regression(t, transform(series.values), trend, noise)).singular:
                fits.append(regression)
                log_weights.append(log_weight + regression.log_evidence)

    for table, columns, quantity in (
        ("fitted", ("trend_lower", "trend", "trend_upper"), dense.Regression.curve),
        ("forecasts", ("lower", "forecast", "upper"), dense.Regression.forecast),
    ):
        bounds = transform([column_of(tables[table], name) for name in columns])
        found = dense.shares_below(bounds, fits, dense.normalised(log_weights), quantity)
        expected = np.array([[0.025], [0.5], [0.975]])
        assert np.all(np.abs(found - expected) < 4.5 * np.sqrt(expected * (1 - expected) / draws)), table


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_default_model_counts_the_knots_of_each_scenario(name):
    count, required = 25, {"one": 0.9, "one_ar": 0.6, "three": 0.7, "recent": 0.95}.get(name, 0.85)
    values, knots = scenario(name, count, seed=1)
    result, truth = fit(values, months(120)), np.array(knots)
    assert_one_story(result)
    right = result.series["n_knots"].to_numpy() == truth.shape[1]
    assert right.mean() > required - 2.5 * np.sqrt(required * (1 - required) / count)
    if truth.size:
        covered = holds(result.knots.filter(right[result.knots["series_id"]]), "position_", truth[right].ravel())
        assert covered.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))
    else:
        assert (result.series["p_change"] > 0.9).mean() < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / count)
