"""A page's examples run in order, in one namespace, in a copy of the parts of a clone that they use."""

import doctest
import re
import shlex
import shutil

import duckdb
import pytest

import knotwise
from knotwise.cli import main


@pytest.mark.parametrize("page", ["impact.md", "python.md", "walkthrough.md"])
def test_the_examples_run_and_print_what_the_page_shows(repository, tmp_path, monkeypatch, page):
    for folder in ("configs", "data"):
        shutil.copytree(repository / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text = (repository / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^```(python|pycon|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert blocks
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(code, names, page, page, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        else:
            for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert (program, main(arguments)) == ("knotwise", 0)
    reports = list(tmp_path.glob("outputs/**/runs/*/report.html"))
    assert reports or list(tmp_path.glob("outputs/*/impact/plots/*.png"))
    for report in reports:
        assert set(knotwise.load(report.parent).series["status"]) <= {"ok", "too_short"}


def test_the_monday_review_finds_the_planted_fall_and_the_missed_target(repository, tmp_path, monkeypatch):
    for folder in ("configs", "data"):
        shutil.copytree(repository / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text = (repository / "docs" / "totals.md").read_text(encoding="utf-8")
    [command], queries = (
        re.findall(rf"^```{kind}\n(.*?)^```", text, re.DOTALL | re.MULTILINE) for kind in ("sh", "sql")
    )
    assert main(shlex.split(command)[1:]) == 0
    with duckdb.connect("outputs/totals.duckdb") as database:
        incidents, drivers, quarter = (database.sql(query).pl() for query in queries)
    assert incidents.select("group", "n_series").row(0) == ("department=fresh, region=north", 3)
    firsts = drivers.group_by("by", maintain_order=True).first()
    assert firsts["member"].to_list() == ["fresh", "north"]
    assert firsts["contribution"].to_list() == pytest.approx([incidents["impact"][0]] * 2, rel=0.15)
    chances = dict(quarter.select("region", "p_target").rows())
    assert chances["north"] < 0.05 and chances["(all)"] < 0.05 and chances["south"] > 0.8
