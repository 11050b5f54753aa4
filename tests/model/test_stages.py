import numpy as np
import pytest

from knotwise.config.settings import Settings
from knotwise.model.analysis import summarise_all, summarise_series
from knotwise.model.precompile import _every_kind
from knotwise.model.stages import Stage, together


def work(name, stages, log):
    for stage in stages:
        yield stage
        log.append(f"{name} {stage.name}")
    return name


def test_no_fit_begins_a_stage_while_another_waits_for_an_earlier_one():
    log, turns = [], []
    works = [work("a", [Stage.DRAWS, Stage.FITTED], log), work("b", [Stage.SCALES, Stage.DRAWS], log)]
    assert together(works, turns.append) == ["a", "b"]
    assert log == ["b SCALES", "a DRAWS", "b DRAWS", "a FITTED"]
    assert turns == [0, 1, 0, 1, 0]


def test_a_large_fit_ends_before_the_next_goes_on():
    log = []
    together([work(name, [Stage.SCALES, Stage.ALONE, Stage.FITTED], log) for name in "ab"])
    assert log == [f"{name} {stage}" for name in "ab" for stage in ("SCALES", "ALONE", "FITTED")]


@pytest.mark.parametrize("preset", ["auto", "textbook"])
def test_a_series_gets_the_same_numbers_alone_as_among_others(preset):
    every, settings = list(_every_kind()), Settings.model_validate({"preset": preset})
    for series, among in zip(every, summarise_all(every, settings), strict=True):
        np.testing.assert_equal(tuple(among), tuple(summarise_series(series, settings)))


@pytest.mark.parametrize("table", ["alerts", "forecasts", "knots", "parameters", "phases", "fitted"])
def test_a_table_is_the_same_whichever_others_are_written(table):
    series, few = next(_every_kind()), Settings.model_validate({"output": {"tables": [table]}})
    alone, among = (summarise_series(series, settings).columns for settings in (few, Settings()))
    assert len(alone) < len(among)
    np.testing.assert_equal([alone[table], alone["series"]], [among[table], among["series"]])
