import os
import subprocess
import sys

import polars as pl
import pytest

import knotwise
from knotwise import commands
from knotwise.cli import main
from knotwise.config.loading import load_settings

TEXTBOOK = ("--set", "preset=textbook", "--set", "run.workers=1")


def python(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *map(str, arguments)], text=True, **options)


@pytest.fixture
def command(capsys):
    def command(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return command


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A folder with a simulated panel and its config."""
    folder = tmp_path_factory.mktemp("job")
    assert (
        main(["simulate", str(folder / "panel.parquet"), "--series", "3", "--length", "40", "--scenario", "one"]) == 0
    )
    (folder / "job.toml").write_text('preset = "textbook"\nrun.workers = 1\ninput.path = "panel.parquet"')
    return folder


def test_help_and_version_load_no_library():
    done = python("-X", "importtime", "-m", "knotwise", "--help")
    assert done.returncode == 0
    assert all(name in done.stdout for name in ("run", "check", "backtest", "plot", "simulate"))
    assert [name for name in ("numpy", "polars", "pyarrow", "pydantic", "numba") if name in done.stderr] == []
    assert python("-m", "knotwise", "--version").stdout == f"knotwise {knotwise.__version__}\n"


def test_check_then_run_then_plot(job, command, tmp_path):
    status, summary, _ = command("check", job / "job.toml")
    assert (status, "panel.parquet" in summary, (job / "outputs").exists()) == (0, True, False)
    assert command("plot", job / "job.toml", "1_one", "--out", tmp_path / "a.png")[0] == 2

    status, summary, log = command("run", job / "job.toml")
    assert (status, "3 ok" in summary, "3 ok" in log) == (0, True, False)
    assert "All 3 series were fitted" in (job / "outputs" / "latest" / "report.html").read_text(encoding="utf-8")

    for target, file in ((job / "job.toml", "a.svg"), (job / "outputs", "b.svg")):
        assert command("plot", target, "1_one", "--out", tmp_path / file, "--draws", "--grid")[0] == 0
        assert "50 draws" in (tmp_path / file).read_text(encoding="utf-8")
    status, _, log = command("plot", job / "job.toml", "1_on", "--out", tmp_path / "c.png")
    assert (status, "Did you mean '1_one'" in log) == (2, True)
    assert command("plot", job / "job.toml", "1_one", "--out", tmp_path / "d.jpg")[0] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.svg", "b.svg"]


def test_a_backtest_of_a_data_file(job, command, tmp_path):
    assert (
        command("backtest", job / "panel.parquet", "--out", tmp_path, *TEXTBOOK, "--set", "forecast.horizon=2")[0] == 0
    )
    assert list((tmp_path / "backtest").rglob("*.parquet"))


@pytest.mark.parametrize(
    ("flags", "columns"),
    [
        (["--id", "a"], "a"),
        (["--id", "a", "--id", "b"], ("a", "b")),
        (["--id", "a,b"], ("a", "b")),
        (["--id", "GDP, real"], "GDP, real"),
        (["--id", ""], ()),
    ],
)
def test_flags_name_columns(command, monkeypatch, flags, columns):
    monkeypatch.setattr("knotwise.jobs.check.describe", lambda settings: repr(settings.input.id))
    assert command("check", "a.csv", *flags)[1] == f"{columns!r}\n"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--value", "valeu"], "valeu"), (["--set", "model.knot=1"], "model.knots"), (["--set", "knots"], "no value")],
)
def test_a_wrong_request_exits_with_2_and_publishes_nothing(job, command, tmp_path, flags, cause):
    status, summary, log = command("run", job / "panel.parquet", "--out", tmp_path, *flags)
    assert (status, summary, cause in log, (tmp_path / "latest").exists()) == (2, "", True, False)


@pytest.mark.parametrize(
    "error",
    [knotwise.RunError("a"), OSError("a"), KeyboardInterrupt(), ValueError(), pl.exceptions.PanicException("a")],
)
def test_any_other_error_exits_with_1_and_shows_a_traceback_only_on_request(command, monkeypatch, error):
    def fail(arguments):
        raise error

    monkeypatch.setitem(commands.COMMANDS, "run", fail)
    status, summary, log = command("run", "a.toml")
    assert (status, summary, log.count("\n"), log.startswith("knotwise: error: ")) == (1, "", 1, True)
    assert "Traceback" in command("run", "a.toml", "--verbose")[2]


def test_a_closed_pipe_or_a_narrow_locale_does_not_fail_finished_work(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = python("-m", "knotwise", "simulate", tmp_path / "é.parquet", stdout=writing, env=environment)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_commented_example_shows_the_defaults(repository):
    settings = load_settings(str(repository / "configs" / "example.toml"))
    chosen = {"input": {"path"}, "output": {"path"}, "checks": {"on_failure"}}
    assert settings.model_dump(exclude=chosen) == type(settings)().model_dump(exclude=chosen)
