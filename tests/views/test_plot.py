import io
from datetime import date, datetime
from itertools import combinations, pairwise
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import dates

from knotwise import ConfigError, InputError, Result
from knotwise.views.files import default_name, save_figure
from knotwise.views.plot.components import split_seasons
from tests.views.made_up import bent, made_up_run, months, phase, skipped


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
    for name, time in {"Lasting turn": date(2017, 6, 1), "Outlier": date(2015, 2, 1), "Jump": date(2015, 4, 1)}.items():
        assert dates.num2date(lines[name].get_xdata()[0]).date() == time
    assert lines["Phases"].get_ydata()[[0, 29, -2]] == pytest.approx(fitted["trend"].gather([0, 29, -1]).to_list())


def test_with_named_errors_the_knots_and_the_slope_are_drawn():
    result = Result(made_up_run([bent("a", knot=30)], model={"errors": "iid"}))
    figure = result.plot()
    assert dates.num2date(lines_of(figure)["Knot"].get_xdata()[0]).date() == date(2017, 6, 1)
    assert np.array_equal(figure.axes[2].lines[-1].get_ydata(), result.fitted["slope"])


def labels_of(figure):
    return [text for text in figure.axes[-1].texts if text.get_fontsize() == 8]


def with_phases(*phases, **options):
    name, tables = bent("a")
    return Result(made_up_run([(name, tables | {"phases": list(phases)})], **options))


def test_each_phase_has_its_growth_and_each_turn_says_whether_it_lasts():
    times = months(120)
    figure = with_phases(
        phase(1, times[0], times[48], 100, 100 * 1.05**4),
        phase(2, times[48], times[72], 100 * 1.05**4, 100, p_lasting=0.3),
        phase(3, times[72], times[119], 64, 64, begins_with="jump", p_lasting=0.99),
    ).plot()
    assert [label.get_text().splitlines() for label in labels_of(figure)] == [
        ["Jan 2015", "+5% a year"],
        ["Jan 2019", "−9.3% a year"],
        ["Jan 2021", "jump −36%", "0% a year"],
    ]
    for name, time in {"Turn that may be chance": times[48], "Lasting turn": times[72]}.items():
        assert dates.num2date(lines_of(figure)[name].get_xdata()[0]).date() == time
    assert (
        figure.axes[-1]
        .get_title("left")
        .startswith("Flat since Jan 2021 (0% a year), after a jump down · last year +0.6%")
    )


@pytest.mark.parametrize("starts", [range(8), range(111, 119), range(0, 119, 3), (0, 57, 58, 59, 60, 61, 118)])
def test_no_label_covers_another_or_a_tick(starts):
    times, edges = months(120), [0, *starts[1:], 119]
    spans = enumerate(pairwise(edges), 1)
    figure = with_phases(*(phase(n, times[i], times[j], 100, 90, begins_with="jump") for n, (i, j) in spans)).plot()
    figure.draw_without_rendering()
    labels = [label.get_window_extent() for label in labels_of(figure)]
    ticks = [tick for axes in figure.axes if axes.axison for tick in (*axes.get_xticklabels(), *axes.get_yticklabels())]
    assert len(labels) >= min(len(starts), 8)
    assert labels_of(figure)[-1].get_text().startswith(f"{times[edges[-2]]:%b %Y}")
    assert all(figure.bbox.contains(label.x1, label.y1) for label in labels)
    assert not any(one.overlaps(other) for one, other in combinations(labels, 2))
    assert not any(label.overlaps(figure.axes[0].bbox) for label in labels)
    shown = [tick.get_window_extent() for tick in ticks if tick.get_window_extent().y1 <= figure.axes[0].bbox.y1 + 5]
    assert not any(label.overlaps(tick) for label in labels for tick in shown)


DAYS = pl.date_range(date(2021, 1, 1), date(2024, 1, 1), eager=True)


def daily():
    return bent("a", length=1000, knot=500, before=0.01, after=0.02, times=DAYS, frequency="1d")


def close_ups(figure):
    return [axes for axes in figure.axes if "forecast" in axes.get_title("left")]


def test_a_short_forecast_gets_a_close_up(result):
    [axes] = close_ups(Result(made_up_run([daily()])).plot())
    assert 12 / np.ptp(axes.get_xlim()) > 0.2
    assert not close_ups(result.plot("Colorado"))


def test_structural_zeros_are_marked_and_the_trend_skips_a_spell_of_them():
    name, tables = daily()
    zeros = [i for i in range(1000) if i % 7 == 0 or 300 <= i < 400]
    for i in zeros:
        tables["fitted"][i] |= {"value": 0.0, "trend": 0.0, "closed": True}
    lines = lines_of(Result(made_up_run([(name, tables)])).plot())
    assert [dates.num2date(x).date() for x in lines["Closed or stopped"].get_xdata()] == DAYS.gather(zeros).to_list()
    assert np.nanmin(lines["Data"].get_ydata()) > 90
    assert np.nanmin(lines["Trend"].get_ydata()) > 90
    assert np.isnan(lines["Trend"].get_ydata()).sum() == 1


def test_what_is_in_other_units_than_the_data_stays_off_their_axes():
    assert "Phases" not in lines_of(Result(made_up_run([bent("a")], input={"exposure": "people"})).plot())
    figure = Result(made_up_run([bent("a")], input={"cumulative": True})).plot()
    assert "Forecast" not in lines_of(figure)
    assert len(close_ups(figure)[0].lines[0].get_ydata()) == 12


def test_the_components_are_the_trend_each_season_and_the_effects():
    name, tables = daily()
    week, year = np.array([3.0, 1, 0, -2, 4, -1, -5]), 10 * np.sin(2 * np.pi * np.arange(1000) / 365.25)
    for i, row in enumerate(tables["fitted"]):
        row |= {"seasonal": week[i % 7] + year[i], "effects": -20.0 * (i == 358), "residual": 0.5}
    figure = Result(made_up_run([(name, tables)])).plot(components=True)
    parts = {axes.get_title("left").partition(",")[0]: axes.lines[0].get_ydata() for axes in figure.axes[1:-1]}
    assert list(parts) == ["Trend", "Weekly season", "Yearly season", "Holidays", "Residual"]
    assert parts["Weekly season"][:-3] == pytest.approx(week[np.arange(957, 997) % 7], abs=0.02)
    assert parts["Yearly season"][3:-3] == pytest.approx(year[3:-3], abs=0.02)
    assert parts["Holidays"].argmin() == 358


@pytest.mark.parametrize("sizes", [(1, 1), (1, 0), (0, 1)])
def test_the_seasons_add_up_across_gaps_and_an_absent_one_is_left_out(sizes):
    steps = np.delete(np.arange(24 * 35.0), np.s_[200:260])
    parts = np.array([size * np.sin(2 * np.pi * steps / period) for size, period in zip(sizes, (24, 168), strict=True)])
    found = dict(split_seasons(steps, parts.sum(axis=0), [24, 168]))
    assert list(found) == [period for period, size in zip((24, 168), sizes, strict=True) if size]
    assert sum(found.values()) == pytest.approx(parts.sum(axis=0))
    assert np.median(np.abs(np.array(list(found.values())) - parts[np.array(sizes) > 0])) < 0.05


@pytest.mark.parametrize("name", ["level", "direction", "phase", "closed", "Change"])
def test_an_id_may_have_the_name_of_a_new_column(name):
    figure = Result(made_up_run([bent("a")], ids={name: pa.string()})).plot("a")
    assert figure.axes[-1].get_title("left").startswith("Rising since Dec 2019 (+0.6% a year) · last year +0.6%")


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
    assert figure.axes[0].get_xticklabels()[0].get_text().zfill(4) == "0001"


def test_several_ids_of_any_type_are_given_one_by_one():
    run = made_up_run([bent(("a", 7)), bent(("a", None), knot=30)], ids={"store": pa.string(), "item": pa.int64()})
    for parts, title in ((("a", 7), "a · 7"), (("a", "7"), "a · 7"), ([("a", None)], "a · ")):
        assert title in [text.get_text() for text in Result(run).plot(*parts).axes[-1].texts]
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
