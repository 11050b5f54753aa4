import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import knotwise
from knotwise.schema import TABLES
from knotwise.simulation import scenario, write_panel

SETTINGS = {"preset": "textbook", "output": {"tables": list(TABLES)}, "sampling": {"draws": 100}}


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    path = tmp_path_factory.mktemp("api") / "panel.parquet"
    write_panel(path, 4, 40)
    return path


@pytest.fixture(scope="module")
def published(panel):
    output = SETTINGS["output"] | {"path": panel.parent / "out"}
    return knotwise.run(panel, **SETTINGS | {"output": output, "run": {"workers": 1}})


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow])
def test_fit_gives_the_jobs_numbers_and_writes_nothing(panel, published, convert, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KNOTWISE_MODEL__KNOTS", "2")
    result = knotwise.fit(convert(pl.read_parquet(panel)), **SETTINGS)
    for table in TABLES:
        ours, theirs = (getattr(each, table).drop("run_id", "run_time", strict=False) for each in (result, published))
        # pandas has no type for dates.
        assert_frame_equal(ours.cast(theirs.schema), theirs, check_exact=True)
    assert not list(tmp_path.iterdir())


def test_one_array_is_one_series_and_starts_no_worker(monkeypatch):
    monkeypatch.setattr("knotwise.jobs.in_memory.LocalBackend", None)
    (values,), (knots,) = scenario("recent", 1)
    result = knotwise.fit(values, preset="textbook")
    assert result.knots["position_lower"].item() <= knots[0] <= result.knots["position_upper"].item()
    assert np.array_equal(result.plot().axes[0].lines[0].get_ydata(), values)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_loaded_run_stays_the_same_run_after_the_next_is_published(panel, published):
    loaded = knotwise.load(panel.parent / "out")
    knotwise.run(
        panel, preset="textbook", model={"knots": 2}, output={"path": panel.parent / "out"}, run={"workers": 1}
    )
    assert_frame_equal(loaded.knots, published.knots)
    assert knotwise.load(panel.parent / "out").knots.height == 2 * loaded.knots.height
    assert repr(loaded).startswith("<Result of 4 series (4 ok)")


def test_a_script_needs_no_main_guard(panel, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import knotwise\nprint(knotwise.run({str(panel)!r}, preset='textbook').series.height)")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "4\n"), done.stderr


@pytest.mark.parametrize(
    ("call", "error", "advice"),
    [
        (lambda: knotwise.fit([1, 2, 3], knots=2), knotwise.ConfigError, "model.knots"),
        (lambda: knotwise.fit("a.parquet"), knotwise.ConfigError, "knotwise.run"),
        (lambda: knotwise.fit([1, 2, 3], output={"path": "a"}), knotwise.ConfigError, "knotwise.run"),
        (lambda: knotwise.fit(pl.DataFrame({"a": [1], "b": ["x"]})), knotwise.InputError, "input."),
        (lambda: knotwise.fit([1, 2, 3], run={"backend": "dask"}), knotwise.ConfigError, "knotwise.run"),
        (lambda: knotwise.fit(object()), knotwise.InputError, "object"),
        (lambda: knotwise.fit([1, 2, 3]).draws, knotwise.ConfigError, "output.tables"),
        (lambda: knotwise.load("nowhere"), knotwise.InputError, "no published run"),
    ],
)
def test_errors_are_the_packages_own(call, error, advice):
    with pytest.raises(error, match=advice):
        call()


def test_every_public_name_resolves():
    assert all(hasattr(knotwise, name) for name in knotwise.__all__)
    assert not hasattr(knotwise, "Settings")
