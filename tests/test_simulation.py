import numpy as np
import polars as pl
import pytest

from knotwise import simulation
from knotwise.exceptions import ConfigError
from knotwise.simulation import SCENARIOS, scenario, write_panel


@pytest.mark.parametrize("length", [12, 120, 500])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_is_seeded_and_its_knots_are_inside_and_in_order(name, length):
    values, knots = scenario(name, 20, length, seed=1)
    assert values.shape == (20, length)
    assert np.array_equal(values, scenario(name, 20, length, seed=1)[0])
    assert not np.array_equal(values, scenario(name, 20, length, seed=2)[0])
    assert {len(own) for own in knots} == {{"one": 1, "one_ar": 1, "recent": 1, "three": 3}.get(name, 0)}
    assert all(np.all(np.diff([1, *own, length]) > 0) for own in knots)


@pytest.mark.parametrize(
    ("name", "variance"), [("line", 2), ("line_ar", 2 / 1.7), ("walk", 1), ("walk_noise", 2.09), ("jump", 2 + 25 / 119)]
)
def test_the_steps_have_the_variance_of_their_scenario(name, variance):
    each = np.diff(scenario(name, 2000)[0]).var(axis=1, ddof=1)
    shrunk_by_the_mean = variance / 119
    assert abs(each.mean() - variance) < 4 * each.std() / np.sqrt(len(each)) + shrunk_by_the_mean


def test_the_written_truth_explains_the_written_panel(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_ROWS_PER_BLOCK", 1000)
    truth = pl.read_parquet(write_panel(tmp_path / "new" / "p.parquet", 25, 120, scenarios=["line", "three", "recent"]))
    panel = pl.read_parquet(tmp_path / "new" / "p.parquet")
    assert panel["series_id"].is_sorted()
    assert panel["series_id"].n_unique() == 25
    assert panel["value"].n_unique() == 25 * 120
    t = np.arange(1, 121)
    for (name,), rows in panel.group_by("series_id"):
        own = truth.filter(series_id=name)
        assert own["time"].to_list() == rows["time"].gather(own["position"] - 1).to_list()
        bends = sum(change * np.maximum(t - at, 0) for at, change in own["position", "slope_change"].rows())
        line = rows["value"].to_numpy() - bends
        assert abs((line - np.polyval(np.polyfit(t, line, 1), t)).std() - 1) < 4 / np.sqrt(2 * 120)


@pytest.mark.parametrize(
    "arguments", [("p.parquet", 0, 120), ("p.parquet", 1, 3), ("p.csv", 1, 120), ("p.parquet", 1, 120, 0, ["lime"])]
)
def test_an_impossible_request_writes_nothing(tmp_path, arguments):
    with pytest.raises(ConfigError):
        write_panel(tmp_path / arguments[0], *arguments[1:])
    assert not list(tmp_path.iterdir())
