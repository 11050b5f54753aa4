from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from matplotlib.dates import num2date
from polars.testing import assert_frame_equal

import knotwise
from knotwise.cli import main
from knotwise.exceptions import ConfigError, InputError
from knotwise.views.earlier import as_seen
from knotwise.views.plot import plot_series
from knotwise.views.selection import select_series
from tests.inputs.frames import daily, day

NOISE = np.random.default_rng(0).standard_normal(70)
FRAME = pl.concat(
    daily(50 + NOISE - 20 * (np.arange(70) >= 50), name=name, note=[region] * 70, price=1 + NOISE[::-1] ** 2)
    for name, region in (("pier", "north"), ("mall", "south"))
)
QUICK = {"preset": "textbook", "sampling": {"draws": 200}, "forecast": {"horizon": 5}}


def test_it_is_the_fit_of_the_rows_known_by_then():
    keys = QUICK | {"input": {"unfinished": 2, "attributes": ["note"]}}
    run = knotwise.fit(FRAME, **keys)._run
    for as_of, last in ((day(55), 55), ("31 Jan 2024", 30), ("2024-02", 59), (day(68), 68), (2030, 69)):
        then = as_seen(run, select_series(run, ["pier"]), as_of)
        night = select_series(knotwise.fit(FRAME.filter(pl.col("time") <= day(last)), **keys)._run, ["pier"])
        assert then.fitted["time"][-1] == day(last - 2)
        for table in ("fitted", "forecasts", "knots"):
            assert_frame_equal(getattr(then, table).drop("run_id"), getattr(night, table).drop("run_id"))


def test_plain_numbers_and_a_series_without_an_id():
    result = knotwise.fit(NOISE, **QUICK)
    assert as_seen(result._run, select_series(result._run, []), 40).fitted["time"][-1] == 40


@pytest.mark.parametrize(
    ("as_of", "error", "text"),
    [
        ("soon", ConfigError, '"soon" is unclear. Write it as in 2024-03-10'),
        ("01/02/2024", ConfigError, "is unclear"),
        (date(2023, 1, 1), InputError, "nothing to fit as of 2023-01-01. It starts at 2024-01-01"),
        (day(1), InputError, "'pier' has nothing to draw as of 2024-01-02. Its status was too_short"),
    ],
)
def test_a_time_that_will_not_do(as_of, error, text):
    with pytest.raises(error, match=text):
        knotwise.fit(FRAME, **QUICK).plot("pier", as_of=as_of)


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marked")
    FRAME.write_parquet(folder / "panel.parquet")
    (folder / "events.csv").write_text("name,start,end,series_id\n$fair$,2024-01-10,2024-01-12,pier\nold,2020,2020,\n")
    (folder / "mute.csv").write_text("start,note\n2024-02-18,Refit\n")
    keys = QUICK | {"model": {"events": folder / "events.csv"}, "alerts": {"mute": folder / "mute.csv"}}
    keys |= {"output": {"path": folder / "out", "report": False}, "run": {"workers": 1}}
    result = knotwise.run(folder / "panel.parquet", input={"regressors": ["price"]}, **keys)
    (folder / "mute.csv").unlink()
    return folder, result


def shaded(figure):
    """By label, the first and the last day of each span on the main axes, and the texts on those."""
    axes = next(axes for axes in figure.axes if "Data" in axes.get_legend_handles_labels()[1])
    shades = {each.get_label(): each for each in axes.collections if each.get_label() in ("Event", "Muted")}
    edges = {label: [path.vertices[:, 0] for path in each.get_paths()] for label, each in shades.items()}
    days = {
        label: [(num2date(x.min() + 0.5).date(), num2date(x.max() - 0.5).date()) for x in own]
        for label, own in edges.items()
    }
    return days, {text.get_text() for text in axes.texts}


def test_a_plot_marks_its_own_events_and_muted_spans(marked):
    days, texts = shaded(marked[1].plot("pier"))
    assert days["Event"] == [(day(9), day(11))] and texts >= {"$fair$", "Refit"} and "old" not in texts
    [(first, last)] = days["Muted"]
    assert first == day(48) and last >= day(74)
    assert list(shaded(marked[1].plot("mall"))[0]) == ["Muted"]


def test_a_fit_in_memory_marks_the_spans_of_an_attribute(tmp_path):
    (tmp_path / "events.csv").write_text("name,start,note\nstorm,2024-01-20,south\n")
    result = knotwise.fit(FRAME, input={"attributes": ["note"]}, model={"events": tmp_path / "events.csv"}, **QUICK)
    assert [shaded(result.plot(name))[0] for name in ("mall", "pier")] == [{"Event": [(day(19), day(19))]}, {}]


def test_the_command_draws_an_earlier_night_with_draws(marked):
    folder, _ = marked
    assert (
        main(
            [
                "plot",
                str(folder / "out"),
                "pier",
                "--as-of",
                "2024-02-10",
                "--draws",
                "5",
                "--out",
                str(folder / "a.png"),
            ]
        )
        == 0
    )
    figure = marked[1].plot("pier", as_of="2024-02-10")
    assert "As of 2024-02-10" in figure.axes[-1].get_title("left") + figure.axes[0].get_title("left")
    assert list(shaded(figure)[0]) == ["Event"]


def test_the_summary_heads_the_plot(marked):
    view = select_series(marked[1]._run, ["pier"])
    figure = plot_series(replace(view, summary=view.summary | {"summary": "Fell 40% on 20 Feb 2024; flat since"}))
    assert [axes for axes in figure.axes if axes.get_title("left").startswith("Fell 40% on 20 Feb 2024; flat since")]
