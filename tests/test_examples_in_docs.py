"""A page's examples run in order, in one namespace, in a copy of the parts of a clone that they use."""

import contextlib
import doctest
import re
import shlex
import shutil
from datetime import date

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


@pytest.fixture(scope="module")
def answers(repository, tmp_path_factory):
    """The results of a page's queries, after its commands. The pages share one run of the chain."""
    folder, done = tmp_path_factory.mktemp("clone"), set()
    for part in ("configs", "data"):
        shutil.copytree(repository / part, folder / part)

    def answers(page):
        text = (repository / "docs" / page).read_text(encoding="utf-8")
        commands, queries = (
            re.findall(rf"^```{kind}\n(.*?)^```", text, re.DOTALL | re.MULTILINE) for kind in ("sh", "sql")
        )
        with contextlib.chdir(folder):
            for command in set(commands) - done:
                assert main(shlex.split(command)[1:]) == 0
                done.add(command)
            with duckdb.connect("outputs/totals.duckdb") as database:
                return [database.sql(query).pl() for query in queries]

    return answers


def test_each_question_gets_the_answer_that_its_page_gives(answers):
    rising, growth, incidents, drivers, phases, forecasts, quarter, effects = answers("questions.md")
    assert rising.filter(region="north")["summary"].item().startswith("Fell")
    assert growth["region"][0] == "north" and growth["change_pct_upper"][0] < 0
    assert incidents["group"][0] == "department=fresh, region=north"
    assert drivers["member"][0] == "fresh" and drivers["contribution"][0] < 0.9 * drivers["contribution"].sum() < 0
    assert phases.select("start_time", "begins_with").row(-1) == (date(2024, 10, 7), "jump")
    assert forecasts["time"][0] == date(2024, 11, 18) and (forecasts["lower"] < forecasts["upper"]).all()
    assert quarter.filter(region="north")["p_target"].item() < 0.05
    assert effects["effect"].item() > 1


def test_every_link_in_the_manual_leads_somewhere(repository):
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in (repository / "README.md", *(repository / "docs").glob("*.md")):
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_monday_review_finds_the_planted_fall_and_the_missed_target(answers):
    incidents, drivers, quarter = answers("totals.md")
    assert incidents.select("group", "n_series").row(0) == ("department=fresh, region=north", 3)
    firsts = drivers.group_by("by", maintain_order=True).first()
    assert firsts["member"].to_list() == ["fresh", "north"]
    assert firsts["contribution"].to_list() == pytest.approx([incidents["impact"][0]] * 2, rel=0.15)
    chances = dict(quarter.select("region", "p_target").rows())
    assert chances["north"] < 0.05 and chances["(all)"] < 0.05 and chances["south"] > 0.8
