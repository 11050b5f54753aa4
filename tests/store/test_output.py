import errno
import json
import os
import re
import shutil

import duckdb
import polars as pl
import pytest

from knotwise.exceptions import ConfigError, InputError, RunError
from knotwise.result import Result
from knotwise.store import folder
from knotwise.store.manifest import FORMAT_VERSION
from knotwise.store.ownership import delete_run_files
from knotwise.store.run import open_run
from tests.batch.stand_in import plain_series, series, tables_of

pytestmark = pytest.mark.usefixtures("no_workers")


def test_pruning_keeps_the_newest_runs_and_all_that_is_not_ours(run, tmp_path):
    runs = tmp_path / "out" / "runs"
    first = run(plain_series(2)).run.folder.local
    shutil.copytree(first, runs / "keep-this-copy")
    theirs = [first / "notes.txt", first / "series" / "mine.parquet", runs / "20200101T000000000Z-0000" / "report.html"]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("not knotwise's")

    later = [run(output={"keep_runs": 2}).run.folder.local for _ in range(3)]
    assert [path.exists() for path in later] == [False, True, True]
    assert sorted(path for path in first.rglob("*") if path.is_file()) == theirs[:2]
    assert theirs[2].exists()
    assert open_run(runs / "keep-this-copy").scan("series").collect().height == 2
    assert [path.name for path in (tmp_path / "out" / ".knotwise" / "latest").glob("2*")] == [later[-1].name]


@pytest.mark.parametrize("theirs", ["latest", "latest/manifest.json", "latest/series/part-00000.parquet"])
def test_someone_elses_latest_is_left_alone(run, tmp_path, theirs):
    path = tmp_path / "out" / theirs
    path.parent.mkdir(parents=True)
    path.write_text("{}")
    with pytest.raises(ConfigError, match="was not written by knotwise"):
        run(plain_series(2))
    assert path.read_text() == "{}"


def test_a_missing_input_leaves_no_output_folder(run, tmp_path):
    with pytest.raises(InputError):
        run()
    assert not (tmp_path / "out").exists()


def test_an_output_path_that_is_a_file_is_a_config_error(run):
    with pytest.raises(ConfigError, match=r"output\.path"):
        run(plain_series(2), out="panel.parquet")


def test_without_symbolic_links_latest_is_a_folder_of_one_whole_run(run, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no links on this file system")

    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setattr(os, "link", refuse)
    latest = tmp_path / "out" / "latest"
    run(plain_series(9))
    (latest / "notes.txt").write_text("mine")
    second = run([series("alone")]).run

    assert not latest.is_symlink()
    assert pl.read_parquet(latest / "series")["run_id"].to_list() == [second.manifest["run_id"]]
    assert open_run(latest).folder.local == second.folder.local
    assert [path.read_text() for path in (tmp_path / "out").glob("latest-leftovers-*/*")] == ["mine"]


@pytest.mark.parametrize("keep_links", [True, False])
def test_a_copied_output_carries_on(run, tmp_path, keep_links):
    run(plain_series(8))
    shutil.copytree(tmp_path / "out", tmp_path / "copy [1]*", symlinks=keep_links)
    shutil.rmtree(tmp_path / "out")
    summary = run(out="copy [1]*")
    assert summary.run.manifest["series"]["reused"] == 8
    assert summary.run.scan("alerts").collect()["is_new"].to_list() == [False, False]


def test_an_opened_run_is_not_changed_by_later_ones(run, tmp_path):
    expected = tables_of(run(plain_series(3)).run)
    opened = [open_run(tmp_path / "out"), open_run(tmp_path / "out" / "latest")]
    run([series("other")])
    assert [tables_of(each) for each in opened] == [expected, expected]
    run(output={"keep_runs": 1})
    with pytest.raises(InputError, match="pruned"):
        opened[0].scan("series")


def test_a_missing_run_or_a_newer_format_is_refused(run, tmp_path):
    with pytest.raises(InputError, match="no published run"):
        open_run(tmp_path / "out")
    manifest = run(plain_series(2)).run.manifest
    (tmp_path / "out" / "latest" / "manifest.json").write_text(
        json.dumps(manifest | {"format_version": FORMAT_VERSION + 1})
    )
    with pytest.raises(InputError, match="newer knotwise"):
        open_run(tmp_path / "out")
    with pytest.raises(ConfigError, match="newer knotwise"):
        run()


def test_the_manuals_query_over_all_runs_leaves_out_an_unfinished_one(run, tmp_path, repository, monkeypatch):
    """An object store has such runs in `runs/`: parts, but no manifest."""
    unfinished, finished = (run([series("a")], out="outputs").run.folder.local for _ in range(2))
    run([series("a", 30, bend_at=2024)], out="outputs")
    (unfinished / "manifest.json").unlink()
    monkeypatch.chdir(tmp_path)
    queries = re.findall(r"```sql\n(.*?)```", (repository / "docs" / "operations.md").read_text("utf-8"), re.DOTALL)
    [query] = [query for query in queries if "runs/*" in query]
    assert {row[-1] for row in duckdb.connect().execute(query).fetchall()} == {finished.name}


def test_a_missing_table_is_one_error_wherever_it_is_asked_for(run):
    published = run(plain_series(2)).run
    for holder in (published, Result(published)):
        with pytest.raises(ConfigError, match=r'Add "draws" to output\.tables'):
            holder.scan("draws")
        with pytest.raises(ConfigError, match=r"Choose from series, .*knots"):
            holder.scan("knot")


@pytest.mark.parametrize("lets_go", [True, False])
def test_a_reader_that_holds_latest_as_on_windows_is_waited_for(run, tmp_path, monkeypatch, lets_go):
    def no_links(*_, **__):
        raise OSError(errno.EPERM, "no links for this account")

    def replace_unless_held(source, target):
        if source == latest and (len(refusals) < 3 or not lets_go):
            refusals.append(PermissionError(errno.EACCES, "Access is denied"))
            refusals[-1].winerror = 5
            raise refusals[-1]
        replace(source, target)

    latest, replace, refusals = tmp_path / "out" / "latest", os.replace, []
    monkeypatch.setattr(os, "symlink", no_links)
    run([series("old")])
    monkeypatch.setattr(os, "replace", replace_unless_held)
    if lets_go:
        run([series("new")])
    else:
        monkeypatch.setattr(folder, "HELD_SECONDS", 0)
        with pytest.raises(RunError, match="Close any program"):
            run([series("new")])
    assert refusals
    assert pl.read_parquet(latest / "series")["series_id"].to_list() == ["new" if lets_go else "old"]


@pytest.mark.parametrize(
    ("code", "kind"), [(errno.EROFS, RunError), (errno.EIO, RunError), (errno.EACCES, ConfigError)]
)
def test_a_failing_disk_is_no_fault_of_the_config(run, monkeypatch, code, kind):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("knotwise.store.output.locked", refuse)
    with pytest.raises(kind, match=os.strerror(code)):
        run(plain_series(1))


def test_a_kill_while_pruning_leaves_no_record_of_rows_that_are_gone(run, monkeypatch, caplog):
    class Killed(BaseException):
        pass

    def delete_and_die(folder):
        delete_run_files(folder)
        raise Killed

    run(plain_series(2), output={"keep_runs": 1})
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr("knotwise.store.output.delete_run_files", delete_and_die)
        run(output={"keep_runs": 1})
    assert run().run.manifest["series"]["reused"] == 2
    assert "unreadable" not in caplog.text
