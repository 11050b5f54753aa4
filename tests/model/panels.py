"""Fit arrays through the public API, and check what must hold of any result."""

import numpy as np
import polars as pl

import knotwise

TABLES = ("series", "knots", "segments", "parameters", "fitted", "forecasts", "knot_counts", "shocks", "alerts")


def frame(values, times=None):
    """One series, or a row for each. Ids count from 0, and times from 1 unless given."""
    values = np.atleast_2d(values)
    count, length = values.shape
    times = np.arange(1, length + 1) if times is None else times
    ids = np.repeat(np.arange(count), length)
    return pl.DataFrame({"series_id": ids, "time": np.tile(times, count), "value": values.ravel().astype(float)})


def fit(values, times=None, **settings):
    return knotwise.fit(frame(values, times), run={"workers": 1}, **settings)


def parameters(result, column):
    return dict(zip(result.parameters["name"], result.parameters[column], strict=True))


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def bent(length=60, knot=35, change=-1.0, sd=0.5, seed=0):
    t = np.arange(1, length + 1)
    return 100 + 0.4 * t + change * np.maximum(t - knot, 0) + sd * noise(length, seed)


def months(length):
    return (np.datetime64("2010-01") + np.arange(length)).astype("datetime64[D]")


def days(length):
    """From a Monday."""
    return np.datetime64("2023-01-02") + np.arange(length)


def assert_one_story(result):
    tables = {name: getattr(result, name) for name in TABLES}
    for name, table in tables.items():
        for column in table.select(pl.col(pl.Float64)):
            assert column.is_finite().all(), (name, column.name)
            if column.name.startswith(("p_", "probability")):
                assert column.is_between(0, 1).all(), (name, column.name)
        for column in table.columns:
            if f"{column}_lower" in table.columns:
                assert table[column].is_between(table[f"{column}_lower"], table[f"{column}_upper"]).all(), (
                    name,
                    column,
                )
    by_id = {name: table.partition_by("series_id", as_dict=True) for name, table in tables.items()}
    for row in tables["series"].iter_rows(named=True):
        assert row["status"] not in ("failed", "timeout"), row["message"]
        own = {name: parts.get((row["series_id"],), tables[name].clear()) for name, parts in by_id.items()}
        if row["status"] == "ok":
            _assert_series_story(row, **own)
        else:
            assert row["message"]
            assert row["status"] == "constant" or sum(map(len, own.values())) == 1


def _assert_series_story(row, knots, segments, parameters, fitted, forecasts, knot_counts, **_):
    count = row["n_knots"]
    assert knots["knot"].to_list() == list(range(1, count + 1))
    assert knots["position"].is_sorted(), "the knots are out of order"
    assert row["last_knot_time"] == (knots["time"][-1] if count else None)
    assert segments["start_time"].to_list() == [row["active_from"], *knots["time"]]
    assert segments["end_time"].to_list() == [*knots["time"], fitted.filter(~pl.col("closed"))["time"][-1]]
    assert parameters.filter(pl.col("name").str.starts_with("knot_"))["median"].equals(knots["position"])
    assert abs(knot_counts["probability"].sum() - 1) < 1e-9
    assert knot_counts["n_knots"][knot_counts["probability"].arg_max()] == count

    fixed = knots.filter("fixed")
    assert fixed["position_lower"].equals(fixed["position_upper"]), "a fixed knot's place is in doubt"
    if row["p_change"] is not None:
        unbent = knot_counts.filter(pl.col("n_knots") == len(fixed))["probability"].sum()
        assert abs(row["p_change"] + unbent - 1) < 1e-9
        assert row["p_recent_change"] <= row["p_change"] + 1e-9
        assert (knots["probability"] <= row["p_change"] + 0.02).all(), "a knot is likelier than any change"

    assert len(fitted) == row["n_obs"]
    for table, columns in ((fitted, ["trend", "slope"]), (forecasts, ["forecast"]), (segments, ["slope"])):
        assert not any(table.select(columns).null_count().row(0)), columns
    value, *parts = fitted.select("value", "trend", "seasonal", "effects", "residual").to_numpy().T
    assert np.all(np.abs(sum(parts) - value) <= 1e-12 * np.abs(parts).max())
    assert np.isclose(fitted["slope"][-1], row["slope"], rtol=1e-5, atol=0), "the slope now is not the last fitted one"
    assert forecasts["forecast"].is_between(forecasts["lower_80"], forecasts["upper_80"]).all()
    assert ((forecasts["lower"] <= forecasts["lower_80"]) & (forecasts["upper_80"] <= forecasts["upper"])).all()
