import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.batch.fitter import Fitter
from knotwise.batch.model_series import model_series
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.ids import output_names
from knotwise.jobs.backtest.job import run_backtest
from knotwise.jobs.backtest.origins import Backtester
from knotwise.jobs.backtest.scoring import naive_totals, seasonal_naive
from tests.batch.stand_in import StandIn, job, series

pytestmark = pytest.mark.usefixtures("no_workers")


def monthly(name, length=60):
    random = np.random.default_rng(list(name.encode()))
    values = 50 + 5 * np.sin(np.arange(length) * np.pi / 6) + random.standard_normal(length).cumsum()
    times = np.arange("2015-01", "2030-01", dtype="datetime64[M]")[:length].astype("datetime64[D]")
    return pl.DataFrame({"series_id": name, "time": times, "value": values})


def backtest(folder, panel, fitter=StandIn, **sections):
    summary = run_backtest(job(folder, panel, **({"forecast": {"horizon": 6}} | sections)), fitter)
    return summary, *(pl.read_parquet(folder / "out" / "backtest" / name) for name in ("forecasts", "series"))


@pytest.mark.parametrize("fitter", [StandIn, Fitter])
def test_changing_values_after_an_origin_changes_no_forecast_made_at_it(tmp_path, fitter):
    panel = pl.concat([monthly("a"), monthly("b")])
    _, before, _ = backtest(tmp_path, [panel], fitter)
    origin = before.filter(window=2)["origin"][0]
    # Negative values would also change the choice of a log, and the floor under the forecasts.
    changed = pl.when(pl.col("time") > origin).then(-100 * pl.col("value")).otherwise("value").alias("value")
    _, after, _ = backtest(tmp_path, [panel.with_columns(changed)], fitter)

    made_by_then = pl.col("origin") <= origin
    assert before.filter(made_by_then).height == 2 * 2 * 6
    assert (
        after.filter(made_by_then).drop("run_id", "actual").equals(before.filter(made_by_then).drop("run_id", "actual"))
    )
    assert (after.filter(~made_by_then)["forecast"] != before.filter(~made_by_then)["forecast"]).all()


def test_scores_match_a_plain_calculation(tmp_path):
    frame = monthly("a")
    summary, forecasts, scores = backtest(tmp_path, [frame], backtest={"windows": 2, "step": 4}, output={"level": 0.8})

    values, expected = frame["value"].to_numpy(), []
    for known in (54, 50):
        past = values[:known]
        scale = np.mean([abs(past[t] - past[t - 12]) for t in range(12, known)])
        lower, upper = past.mean() - 2 * past.std(), past.mean() + 2 * past.std()
        for t in range(known, known + 6):
            penalty = 10 * (max(lower - values[t], 0) + max(values[t] - upper, 0))
            errors = abs(values[t] - past.mean()), upper - lower + penalty, abs(values[t] - values[t - 12])
            expected.append([*np.divide(errors, scale), lower <= values[t] <= upper])
    names = ["mase", "interval_score", "naive_mase", "coverage"]
    assert scores.select(names).row(0) == pytest.approx(np.mean(expected, axis=0))
    assert summary.horizons.select(names).to_numpy() == pytest.approx(np.reshape(expected, (2, 6, 4)).mean(axis=0))
    assert forecasts.join(frame, on="time").select((pl.col("actual") == pl.col("value")).all()).item()
    assert f"{scores['mase'][0]:.3f}" in str(summary).splitlines()[-2]


def test_series_that_cannot_be_scored_say_why(tmp_path):
    gappy = series("gappy", 40).filter(~pl.col("time").is_between(2020, 2029))
    panel = [gappy, series("short", 8), series("fail", 40), series("twice"), series("twice"), series("young", 12)]
    _, forecasts, scores = backtest(tmp_path, panel, run={"max_failed_fraction": 0.5})
    assert scores.select("series_id", "status", "n_windows", "n_forecasts").rows() == [
        ("fail", "failed", 0, 0),
        ("gappy", "ok", 1, 6),
        ("short", "too_short", 0, 0),
        ("twice", "invalid", 0, 0),
        ("young", "ok", 1, 6),
    ]
    assert (forecasts["time"] - forecasts["origin"] == forecasts["horizon"]).all()


def test_a_backtest_replaces_the_last_and_leaves_runs_alone(tmp_path, run):
    published = run([monthly("a")]).run.manifest["run_id"]
    backtest(tmp_path, None)
    summary, forecasts, _ = backtest(tmp_path, None, backtest={"windows": 1})
    assert forecasts["run_id"].to_list() == [summary.run.manifest["run_id"]] * 6
    assert (tmp_path / "out" / "latest").resolve().name == published


def test_a_backtest_with_nothing_to_score_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"lower forecast\.horizon"):
        backtest(tmp_path, [series("a", 7)])
    with pytest.raises(ConfigError, match=r"forecast\.horizon"):
        backtest(tmp_path, None, forecast={"horizon": 0})


@given(st.sets(st.integers(1, 30), min_size=2), st.integers(1, 7))
def test_the_naive_forecast_repeats_the_last_value_of_its_season(observed, period):
    seen = {position: float(position**2 % 17) for position in sorted(observed)}
    targets = range(max(seen) + 1, max(seen) + 10)
    naive = seasonal_naive(*(np.array(list(x), float) for x in (seen, seen.values(), targets)), period, 0.95)
    assert naive.period == (period if sum(position - period in seen for position in seen) >= 2 else 1)
    sources = [max((p for p in seen if (t - p) % naive.period == 0), default=max(seen)) for t in targets]
    assert naive.forecast.tolist() == [seen[source] for source in sources]


def test_the_naive_interval_covers_a_seasonal_random_walk():
    walks = np.random.default_rng(0).standard_normal((1000, 103, 4)).cumsum(axis=1).reshape(1000, -1)
    positions, covered = np.arange(1.0, 413), []
    for walk in walks:
        naive = seasonal_naive(positions[:400], walk[:400], positions[400:], 4, 0.8)
        covered.append((naive.lower <= walk[400:]) & (walk[400:] <= naive.upper))
    assert np.mean(covered, axis=0) == pytest.approx(0.8, abs=4 * np.sqrt(0.8 * 0.2 / 1000))


def test_no_id_may_take_the_name_of_a_backtests_column():
    schemas = Backtester(Settings(), Fitter(Settings())).schemas(pa.schema([]), pa.date32())
    names = sorted({name for schema in schemas.values() for name in schema.names})
    assert output_names(names) == [f"{name}_id" for name in names]


class Shown(StandIn):
    """Keeps what the model would be given."""

    series = None

    def fit(self, panel, on_series):
        Shown.series += model_series(panel, self.settings)
        return super().fit(panel, on_series)


def test_a_window_knows_its_future_regressors_and_exposure_but_no_later_value(tmp_path, monkeypatch):
    monkeypatch.setattr(Shown, "series", [])
    price = np.random.default_rng(0).uniform(1, 2, 60)
    frame = monthly("a").with_columns(pl.col("value").cum_sum(), price=price, late=np.arange(60) > 50)
    keys = {"cumulative": True, "regressors": ["price", "late"], "exposure": "price"}
    _, forecasts, _ = backtest(tmp_path, [frame], Shown, input=keys, backtest={"windows": 2})
    for shown, known, names in zip(Shown.series, (54, 48), (["price", "late"], ["price"]), strict=True):
        assert (len(shown.values), shown.last_total) == (known - 1, frame["value"][known - 1])
        assert [term.name for term in shown.covariates] == names
        assert shown.covariates[0].values.tolist() == shown.exposure.tolist() == price[1 : known + 6].tolist()
    totals = frame["value"].to_numpy()
    assert forecasts.filter(window=1)["actual"].to_list() == totals[54:].tolist()
    assert forecasts.filter(window=1)["naive"].to_numpy() == pytest.approx(totals[53] + totals[42:48] - totals[41])


def test_the_naive_interval_covers_the_total_of_a_seasonal_random_walk():
    walks = np.random.default_rng(1).standard_normal((1000, 103, 4)).cumsum(axis=1).reshape(1000, -1)
    covered = []
    for walk in walks:
        naive = naive_totals(np.arange(1.0, 401), walk[:400], 7.0, np.arange(1, 13), 4, 0.8)
        covered.append(np.abs(7 + walk[400:].cumsum() - naive.forecast) <= naive.upper - naive.forecast)
    assert np.mean(covered, axis=0) == pytest.approx(0.8, abs=4 * np.sqrt(0.8 * 0.2 / 1000))
