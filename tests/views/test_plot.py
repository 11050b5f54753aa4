import io
from datetime import date, datetime
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import dates

from knotwise import ConfigError, InputError, Result
from knotwise.views.files import default_name, save_figure
from tests.views.made_up import bent, made_up_run, skipped


@pytest.fixture(scope="module")
def result():
    return Result(made_up_run([bent("California"), bent("Colorado", knot=30), skipped("Utah", "invalid", "No rows")]))


def lines_of(figure):
    return {line.get_label().partition(",")[0]: line for line in figure.axes[0].lines}


def test_the_plot_shows_the_tables_own_numbers(result):
    figure = result.plot("Colorado")
    lines = lines_of(figure)
    fitted, forecasts = (table.filter(series_id="Colorado") for table in (result.fitted, result.forecasts))
    assert np.array_equal(lines["Data"].get_ydata(), fitted["value"])
    assert np.array_equal(lines["Trend"].get_ydata(), fitted["trend"])
    assert np.array_equal(lines["Forecast"].get_ydata(), forecasts["forecast"])
    for name, time in {"Knot": date(2017, 6, 1), "Outlier": date(2015, 2, 1), "Jump": date(2015, 4, 1)}.items():
        assert dates.num2date(lines[name].get_xdata()[0]).date() == time
    assert np.array_equal(figure.axes[2].lines[-1].get_ydata(), fitted["slope"])


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_the_files_name_picks_its_format(result, tmp_path, suffix, start):
    save_figure(result.plot("Colorado"), path := tmp_path / "new" / f"plot.{suffix}")
    assert path.read_bytes().startswith(start)


def test_an_id_stays_text():
    name = r"$\nonsense$ <b>&" + "\0"
    figure = Result(made_up_run([bent(name, message="$x^$")], ids={"^a.*$": pa.string()})).plot(name)
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image := io.BytesIO(), format="svg")
    text = "".join(ElementTree.fromstring(image.getvalue()).itertext())
    assert r"$\nonsense$ <b>&\x00" in text
    assert "$x^$" in text


def test_a_default_name_stays_in_the_working_folder():
    assert [str(default_name(parts)) for parts in (["../../a/b", "c"], [".."])] == ["a_b_c.png", "series.png"]


@pytest.mark.parametrize("level", [1e12, 1e200, 1e-200])
def test_tick_labels_differ_at_any_scale(level):
    slope = 1 if level == 1e12 else level / 1000
    figure = Result(made_up_run([bent("a", level=level, before=slope, after=-slope)])).plot()
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert len(set(labels)) == len(labels) >= 3


def test_zoned_times_are_shown_by_the_local_clock():
    times = pl.datetime_range(datetime(2024, 1, 1), datetime(2024, 1, 7), "1h", time_zone="Asia/Tokyo", eager=True)
    run = made_up_run([bent("a", times=times, frequency="1h")], time_type=pa.timestamp("ms", "Asia/Tokyo"))
    assert dates.num2date(lines_of(Result(run).plot())["Data"].get_xdata()[0]).hour == 0


def test_dates_may_begin_with_the_calendar():
    times = pl.Series([date(year, 1, 1) for year in range(1, 140)])
    figure = Result(made_up_run([bent("a", times=times, frequency="1y")])).plot()
    assert figure.axes[2].get_xticklabels()[0].get_text().zfill(4) == "0001"


def test_several_ids_of_any_type_are_given_one_by_one():
    run = made_up_run([bent(("a", 7)), bent(("a", None), knot=30)], ids={"store": pa.string(), "item": pa.int64()})
    for parts, title in ((("a", 7), "a · 7"), (("a", "7"), "a · 7"), ([("a", None)], "a · ")):
        assert title in [text.get_text() for text in Result(run).plot(*parts).axes[0].texts]
    with pytest.raises(InputError, match="each id column: store, item"):
        Result(run).plot("a")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("Califronia", "Did you mean 'California'"),
        ("colorado", r"Did you mean 'Colorado'\?"),
        ("12345", "3 series, such as 'California'"),
        ("Utah", "invalid: No rows"),
    ],
)
def test_a_series_that_cannot_be_drawn_is_explained(result, name, advice):
    with pytest.raises(InputError, match=advice):
        result.plot(name)


def test_only_the_fitted_table_is_needed():
    assert "Trend" in lines_of(Result(made_up_run([bent("a")], output={"tables": ["series", "fitted"]})).plot())
    with pytest.raises(ConfigError, match=r"output\.tables"):
        Result(made_up_run([bent("a")], output={"tables": ["series"]})).plot()
