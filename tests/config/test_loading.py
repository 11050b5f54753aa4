import glob
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.config.faults import as_toml
from knotwise.config.keys import catalogue
from knotwise.config.loading import load_settings, settings_from_keywords
from knotwise.config.settings import Settings
from knotwise.config.sources import from_assignments, variable_name
from knotwise.config.spelling import flatten
from knotwise.exceptions import ConfigError

INPUT = '[input]\npath = "panel.parquet"\n'


@pytest.fixture
def load(tmp_path):
    def load(content=INPUT, *assignments):
        path = tmp_path / "job.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(str(path), from_assignments(assignments))

    return load


def refusal(load, *arguments):
    with pytest.raises(ConfigError) as caught:
        load(*arguments)
    return str(caught.value)


def test_flags_beat_the_environment_which_beats_the_file_which_beats_the_preset(load, monkeypatch):
    monkeypatch.setenv("KNOTWISE_MODEL__KNOTS", "3")
    monkeypatch.setenv("KNOTWISE_MODEL__MARGIN", "3")
    text = f'preset = "textbook"\n{INPUT}[model]\nknots = 2\nmargin = 2\nmin_segment = 2\n'
    model = load(text, "model.knots=4").model
    assert (model.knots, model.margin, model.min_segment, model.errors) == (4, 3, 2, "iid")


def test_the_preset_may_come_from_any_source(load, monkeypatch):
    assert load(INPUT, "preset=Textbook").model.knots == 1
    monkeypatch.setenv("KNOTWISE_PRESET", "textbook")
    assert load().model.knots == 1


def test_keywords_ignore_the_environment(monkeypatch):
    monkeypatch.setenv("KNOTWISE_MODEL__KNOTS", "3")
    assert settings_from_keywords({}) == Settings()
    assert Settings().model.knots == "auto"


def test_paths_in_a_file_follow_the_file_and_others_the_working_folder(load, tmp_path, monkeypatch):
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    monkeypatch.chdir(elsewhere)
    assert (load().input.path, load().output.path) == (str(tmp_path / "panel.parquet"), str(tmp_path / "outputs"))
    assert load(INPUT, "output.path=out").output.path == str(elsewhere / "out")
    assert load('input.path = "s3://bucket/a//b"').input.path == "s3://bucket/a//b"
    assert load('input.path = "~/a.csv"').input.path == str(Path.home() / "a.csv")
    assert load_settings("a.csv").output.path == str(elsewhere / "outputs")


def test_the_name_of_the_configs_folder_is_no_pattern(tmp_path):
    folder = tmp_path / "sales [2024]"
    folder.mkdir()
    (folder / "a.csv").touch()
    (folder / "job.toml").write_text('input.path = "*.csv"')
    assert glob.glob(load_settings(str(folder / "job.toml")).input.path) == [str(folder / "a.csv")]  # noqa: PTH207


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_may_come_from_windows_and_use_any_letter_case(load, encoding, line_end):
    text = 'Preset = "TextBook"\n[Input]\npath = "É.csv"\nid = "Auto"\n[model]\nerrors = " AR1"\nmax-knots = 3\n'
    settings = load((text + '[output]\ntables = ["Series"]').replace("\n", line_end).encode(encoding))
    assert (settings.preset, settings.model.errors, settings.model.max_knots) == ("textbook", "ar1", 3)
    assert (Path(settings.input.path).name, settings.input.id) == ("É.csv", "Auto")
    assert "series" in settings.output.tables


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("model.knots", "AUTO", "auto"),
        ("model.jumps", "False", False),
        ("model.errors", "[1, 1, 0]", (1, 1, 0)),
        ("model.errors", "1,1,0", (1, 1, 0)),
        ("model.seasonality", "12", (12,)),
        ("model.fixed_knots", "[1990, 1992]", (1990, 1992)),
        ("model.fixed_knots", "[2020-03-01]", (date(2020, 3, 1),)),
        ("model.fixed_knots", "2020-03-01", (date(2020, 3, 1),)),
        ("model.fixed_knots", "[2020-Q1,2021-Q3]", ("2020-Q1", "2021-Q3")),
        ("model.fixed_knots", "[]", ()),
        ("input.id", '["store", "item"]', ("store", "item")),
        ("input.id", "[store,item]", ("store", "item")),
        ("input.id", "[]", ()),
        ("input.value", "2020", "2020"),
        ("input.value", "[2020,007]", ("2020", "007")),
        ("input.value", '"GDP"', "GDP"),
        ("input.value", "GDP, a=b", "GDP, a=b"),
        ("run.workers", "2", 2),
    ],
)
def test_flags_and_variables_read_text_alike(load, monkeypatch, name, text, value):
    section, key = name.split(".")
    assert getattr(getattr(load(INPUT, f"{name}={text}"), section), key) == value
    monkeypatch.setenv(variable_name(name), text)
    assert getattr(getattr(load(), section), key) == value


def test_a_variable_may_hold_a_whole_section(load, monkeypatch):
    monkeypatch.setenv("KNOTWISE_MODEL", '{"knots": 2, "margin": 5}')
    monkeypatch.setenv("KNOTWISE_MODEL__MARGIN", "4")
    assert (load().model.knots, load().model.margin) == (2, 4)


def test_keywords_may_hold_numpy_values():
    model = {"knots": np.int64(2), "fixed_knots": np.array(["2020-03-01"], "datetime64[ns]")}
    settings = settings_from_keywords({"model": model})
    assert (settings.model.knots, settings.model.fixed_knots) == (2, (datetime(2020, 3, 1),))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[model]\nknot = 2", "Did you mean model.knots?"),
        ("[modle]\nknots = 2", "Did you mean model.knots?"),
        ("[model]\nhorizon = 2", "Did you mean forecast.horizon?"),
        ("[forecasts]", "Did you mean forecast."),
        ("[run.deeper.still]\nworker = 2", "Did you mean run.workers?"),
        ('preset = "textbook"', "above the first [section]"),
        ("[model.knots]\ncount = 2", "not a table"),
        ("[model]\nknots = -1", 'must be a whole number from 0 to 100 or "auto", not -1'),
        ("[model]\nknots = true", "not true"),
        ('[model]\ntransform = "logg"', 'Did you mean "log"?'),
        ("[model]\nerrors = [1, 3, 0]", "up to [5, 2, 5]"),
        ("[model]\nmargin = nan", "not nan"),
        ("[model]\nknots = 0\nflat_end = true", "raise model.knots"),
        ("[output]\nlevel = 95", "above 0 and below 1"),
        ('[output]\ntables = ["series", "forecast"]', 'Did you mean "forecasts"?'),
        ('[output]\npath = ""', "is empty"),
        ('[output]\npath = "c:\\temp"', "single quotes"),
        ('PATH = "other.csv"', "twice"),
    ],
)
def test_each_fault_gets_one_line_with_its_fix(load, text, advice):
    message = refusal(load, INPUT + text)
    assert advice in message
    assert "\n" not in message


def test_all_faults_are_reported_at_once_with_their_origins(load, monkeypatch):
    monkeypatch.setenv("KNOTWISE_SAMPLING__DRAWS", "many")
    lines = refusal(load, INPUT + "[model]\nknot = 1", "forecast.horizon=-1").splitlines()
    origins = ["job.toml", "KNOTWISE_SAMPLING__DRAWS", "the command line"]
    assert [origin in line for origin, line in zip(origins, lines, strict=True)] == [True] * 3


@pytest.mark.parametrize("variable", ["KNOTWISE_MODEL_KNOTS", "KNOTWISE_MODLE__KNOTS", "KNOTWISE_MODEL__KNOT"])
def test_a_misspelt_variable_is_refused_and_a_foreign_one_is_not(load, monkeypatch, variable):
    monkeypatch.setenv("KNOTWISE_SERVICE_HOST", "x")
    assert load().model.knots == "auto"
    monkeypatch.setenv(variable, "2")
    assert "Did you mean KNOTWISE_MODEL__KNOTS?" in refusal(load)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("", "input.path is missing"),
        ('input = "a.csv"', "such as input.path"),
        ('[input]\npath = "C:\\Users\\a.csv"', "single quotes"),
        ("[input]\npath = “a.csv”", "curly quotes"),
        ("[input]\npath = a.csv\n", "line 2"),
        ('[input]\npath = "é.csv"'.encode("cp1252"), "Line 2"),
    ],
)
def test_a_broken_file_is_explained(load, content, advice):
    assert advice in refusal(load, content)


def test_a_missing_file_is_not_skipped(tmp_path):
    assert "no config file" in refusal(load_settings, str(tmp_path / "absent.toml"))


def test_every_default_survives_being_written_as_a_flag():
    defaults = load_settings("a.csv")
    values = dict(flatten(defaults.model_dump()))
    assert set(catalogue()) - set(values) == {"alerts.webhook"}  # A secret, which is never written out.
    assignments = [f"{name}={as_toml(value)}" for name, value in values.items() if value is not None]
    assert load_settings("a.csv", from_assignments(assignments)) == defaults


@given(st.sampled_from(list(catalogue())), st.text(st.sampled_from(list("[]{}\"',=.-+ \n\\01e9aT:")), max_size=12))
def test_any_text_is_accepted_or_refused_by_name(name, text):
    try:
        load_settings("a.csv", from_assignments([f"{name}={text}"]))
    except ConfigError as error:
        assert name.partition(".")[0] in str(error)


def test_a_path_that_is_not_utf8_is_named():
    with pytest.raises(ConfigError, match=r"input\.path is .*z\\udcfc\.csv.*PYTHONUTF8"):
        load_settings("z\udcfc.csv")


def test_a_scheduler_needs_the_dask_backend(load):
    scheduler = "run.scheduler=tcp://127.0.0.1:8786"
    for backend in ([], ["run.backend=local"]):
        message = refusal(load, INPUT, scheduler, *backend)
        assert "run.scheduler is set (in the command line)" in message
        assert 'run.backend = "dask"' in message
    assert load(INPUT, scheduler, "run.backend=dask").run.scheduler


@pytest.mark.parametrize("text", ['[["a", "b"], ["a"], []]', "[[a,b],[a],[]]", "[[a, b], a, []]"])
def test_groupings_may_lose_their_quotes_to_a_shell(text):
    settings = load_settings("a.csv", from_assignments(["input.id=[a,b,c]", f"input.totals={text}"]))
    assert settings.input.totals == (("a", "b"), ("a",), ())


def test_the_events_file_is_relative_to_the_config(tmp_path):
    (tmp_path / "job.toml").write_text('[input]\npath = "a.csv"\n[model]\nevents = "events.csv"')
    assert load_settings(str(tmp_path / "job.toml")).model.events == str(tmp_path.resolve() / "events.csv")


def test_paths_that_no_worker_could_hold_are_refused():
    assert settings_from_keywords({"sampling": {"draws": 10_000}, "forecast": {"horizon": 3650}})
    with pytest.raises(ConfigError, match=r"sampling\.draws = 100,000 with forecast\.horizon = 3,650.*draws to 13,698"):
        settings_from_keywords({"sampling": {"draws": 100_000}, "forecast": {"horizon": 3650}})
