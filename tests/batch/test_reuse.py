import polars as pl
import pytest

from knotwise.batch.fitter import Fitter
from knotwise.exceptions import RunError
from knotwise.inputs.source import open_source
from knotwise.store import provenance
from tests.batch.stand_in import job, noted, plain_series, series, tables_of

pytestmark = pytest.mark.usefixtures("no_workers")


def test_only_changed_series_are_refitted_and_the_tables_are_those_of_a_fresh_run(run, tmp_path):
    panel = plain_series(40)
    run(panel)
    panel[3] = series("s003", length=25)
    panel[14] = series("s014", bend_at=2015)
    panel[20] = panel[20].with_columns(pl.col("time") + 1)
    panel = [series("a_new_first"), *panel[1:30], *panel[32:], series("s020b")]

    again = run([pl.concat(panel).sample(fraction=1, shuffle=True, seed=0)]).run
    assert noted(tmp_path, "fitted") == ["a_new_first", "s003", "s014", "s020", "s020b"]
    assert again.manifest["series"] == {"total": 39, "fitted": 5, "reused": 34}
    assert again.scan("fitted").select("run_id").unique().collect().item() == again.manifest["run_id"]
    assert tables_of(again) == tables_of(run(panel, out="fresh").run)


@pytest.mark.parametrize(
    ("change", "reused"),
    [
        ({"sampling": {"seed": 1}}, 0),
        ({"model": {"knots": 2}}, 0),
        ({"forecast": {"damping": 0.9}}, 0),
        ({"alerts": {"recent_steps": 5}}, 0),
        ({"output": {"level": 0.9}}, 0),
        ({"output": {"tables": ["fitted"]}}, 0),
        ({"run": {"incremental": False}}, 0),
        ({"alerts": {"false_discovery_rate": 0.2}, "output": {"keep_runs": 1}, "run": {"workers": 9}}, 3),
    ],
)
def test_reuse_depends_on_the_settings_that_decide_the_rows(run, change, reused):
    run(plain_series(3))
    assert run(**change).run.manifest["series"]["reused"] == reused


def test_the_preset_counts_even_where_every_setting_is_the_same(tmp_path):
    """It also chooses the prior on changes of slope, which has no key of its own."""
    auto = job(tmp_path, plain_series(1))
    textbook, layout = auto.model_copy(update={"preset": "textbook"}), open_source(auto.input).layout
    assert Fitter(auto).cache_key(layout) != Fitter(textbook).cache_key(layout)


def test_new_model_code_refits_everything(run, tmp_path, monkeypatch):
    (tmp_path / "model").mkdir()
    monkeypatch.setattr(provenance, "_PACKAGE", tmp_path)
    try:
        for source, reused in (("x = 1\n", 0), ("x = 1\r\n", 3), ("x = 2\n", 0)):
            (tmp_path / "model" / "kernel.py").write_bytes(source.encode())
            provenance.code_digest.cache_clear()
            assert run(plain_series(3)).run.manifest["series"]["reused"] == reused
    finally:
        provenance.code_digest.cache_clear()


def test_failed_series_are_tried_again(run, tmp_path):
    run([*plain_series(19), series("fail")])
    (tmp_path / "cured").touch()
    assert run().run.manifest["statuses"]["ok"] == 20
    assert noted(tmp_path, "fitted") == ["fail"]


def test_a_failed_run_resumes_even_without_incremental_and_failures_do_not_pile_up(run, tmp_path):
    for _ in range(5):
        with pytest.raises(RunError):
            run([*plain_series(9), series("z_fail")], run={"incremental": False})
    assert len(list((tmp_path / "out" / ".knotwise" / "latest").glob("2*"))) <= 3
    (tmp_path / "cured").touch()
    resumed = run(run={"incremental": False}).run
    assert noted(tmp_path, "fitted") == ["z_fail"]
    assert tables_of(resumed) == tables_of(run(out="fresh").run)


@pytest.mark.parametrize("damage", ["deleted", "cut short", "bit flipped", "commit record"])
def test_damaged_results_are_refitted_not_copied(run, tmp_path, damage):
    expected = tables_of(run(plain_series(12)).run)
    part = tmp_path / "out" / "latest" / "fitted" / "part-00003.parquet"
    content = bytearray(part.read_bytes())
    if damage == "deleted":
        part.unlink()
    elif damage == "commit record":
        next((tmp_path / "out").glob(".knotwise/**/00003.arrow")).write_bytes(b"")
    elif damage == "cut short":
        part.write_bytes(content[:100])
    else:
        content[content.index(series("s003")["value"].to_numpy()[5].tobytes())] ^= 1
        part.write_bytes(content)
    assert tables_of(run().run) == expected
    assert noted(tmp_path, "fitted") == ["s003"]
