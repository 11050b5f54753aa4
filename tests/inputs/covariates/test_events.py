from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from knotwise.exceptions import InputError
from knotwise.inputs.covariates.events import _shares
from tests.inputs.frames import daily, day


@pytest.fixture
def with_events(given, tmp_path):
    def read(text, frame=None, **keys):
        (tmp_path / "events.csv").write_text(text)
        return given(daily(range(12)) if frame is None else frame, {"events": tmp_path / "events.csv"}, **keys)

    return read


def ones(terms):
    return {name: np.flatnonzero(values).tolist() for name, values in terms.items()}


@pytest.mark.parametrize(
    "text",
    [
        "name,start,end\nfair,2024-01-03,2024-01-04\nfair,2024-01-14,\n",
        "Our events\n\nEnd;Name;START;who\n04.01.2024;fair;03.01.2024;x\n;fair;14.01.2024;y\n\nSource: us;;;\n",
        "name,start,end\nfair,45294,45295\nfair,45305,\n",
        "name\tstart\nfair\t3 Jan 2024\nfair\t4 Jan 2024\nfair\t4 Jan 2024\nfair\t14 Jan 2024\n",
    ],
)
def test_an_event_includes_its_last_day_however_it_is_written(with_events, text):
    assert with_events(text).terms == {"fair": [float(step in (2, 3, 13)) for step in range(15)]}


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_typed_files(given, tmp_path, suffix):
    events = pl.DataFrame({"name": ["fair", "fair"], "start": [day(2), day(13)], "end": [day(3), None]})
    (events.write_parquet if suffix == "parquet" else events.write_excel)(path := tmp_path / f"events.{suffix}")
    assert ones(given(daily(range(12)), {"events": path}).terms) == {"fair": [2, 3, 13]}


@pytest.mark.parametrize("stamp", [lambda months: months, lambda months: months.dt.month_end()])
def test_a_month_has_the_share_of_its_days(with_events, stamp):
    frame = pl.DataFrame(
        {"time": stamp(pl.date_range(date(2024, 1, 1), date(2024, 8, 1), "1mo", eager=True)), "value": 1}
    )
    terms = with_events("name,start,end\nstrike,2024-02-20,2024-04-03\n", frame, horizon=0).terms
    assert terms["strike"] == pytest.approx([0, 10 / 29, 1, 3 / 30, 0, 0, 0, 0])


def test_hours_are_on_the_clock_of_the_data(with_events):
    hours = pl.datetime_range(datetime(2024, 6, 1), datetime(2024, 6, 1, 11), "1h", time_zone="CET", eager=True)
    text = "name,start,end\nshow,2024-06-01T01:30Z,2024-06-01T03:00Z\nmail,2024-06-01 08:15,\n"
    terms = with_events(text, pl.DataFrame({"time": hours, "value": 1}), horizon=0).terms
    assert (terms["show"][2:6], ones(terms)["mail"]) == ([0, 0.5, 1, 0], [8])


@for_all(st.lists(st.tuples(st.integers(-5, 35), st.integers(1, 12)), min_size=1, max_size=5))
def test_shares_equal_a_count_of_ticks(spells):
    covered = {tick for start, length in spells for tick in range(start, start + length)}
    starts = np.array([0.0, 4, 8, 20, 24])
    counted = [len(covered & set(range(int(start), int(start) + 4))) / 4 for start in starts]
    assert (
        _shares(np.array([(start, start + length) for start, length in spells]), starts, starts + 4).tolist() == counted
    )


def test_a_row_is_for_the_series_that_match_the_cells_it_fills(with_events):
    frame = pl.concat(
        daily(range(12), name=store, region=[region] * 12) for store, region in ((7, "n"), (8, "n"), (9, "s"))
    )
    text = "name,start,series_id,region\nall,2024-01-02,,\nrefit,2024-01-04,007,\nstorm,2024-01-06,,n\n"
    read = with_events(text, frame, attributes="region")
    names = {name: [term.name for term in series.covariates] for name, series in read.series.items()}
    assert names == {"7": ["all", "refit", "storm"], "8": ["all", "storm"], "9": ["all"]}
    moved = with_events(text.replace("01-04", "01-05") + "old,2020-01-01,,\n", frame, attributes="region")
    assert [name for name in names if moved.digests[name] != read.digests[name]] == ["7"]


def test_events_never_observed_are_left_out(with_events):
    read = with_events("name,start\npast,2023-01-01\nsoon,2024-01-14\nfar,2025-01-01\n")
    assert (read.terms, read.message) == (
        {},
        'the forecasts leave out the event "soon", which the series has never observed',
    )
    assert with_events("name,start,end\n").terms == {}


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("x,2024-01-05,2024-01-02", "ends before it starts"),
        ("x,2024-02-31,", 'has the time "2024-02-31", which cannot be read'),
        ("x,2024-01-05,soon", 'has the time "soon"'),
        (",2024-01-05,", "has no name"),
        ("x,,2024-01-05", "has no start"),
    ],
)
def test_a_bad_row_is_named(with_events, row, fault):
    text = f"name,start,end\nfair,2024-01-03,2024-01-04\n{row}\n"
    with pytest.raises(InputError, match=f"Row 3 of .*events.csv {fault}"):
        with_events(text)
    assert list(with_events(text, unreadable="drop").terms) == ["fair"]


def test_a_wrong_file_names_the_key(with_events, given, tmp_path):
    with pytest.raises(InputError, match=r'no column "start" \(model.events\)'):
        with_events("name,day\nfair,2024-01-03\n")
    with pytest.raises(InputError, match=r"model.events.*nowhere.csv"):
        given(daily(range(9)), {"events": tmp_path / "nowhere.csv"})


def test_an_open_end_goes_on_into_the_forecasts(with_events):
    assert ones(with_events("name,start,end\nlaw,2024-01-10,..\n").terms) == {"law": list(range(9, 15))}


def test_days_without_an_end_are_not_a_thirtieth_of_a_month(with_events):
    frame = pl.DataFrame({"time": pl.date_range(date(2024, 1, 1), date(2024, 8, 1), "1mo", eager=True), "value": 1})
    text = "name,start\nfire,2024-02-01\nfair,2024-02-03\nfair,2024-03-02\nfair,2024-03-09\n"
    assert with_events(text, frame, horizon=0).terms == {"fair": [0, 0.5, 1, *[0] * 5], "fire": [0, 1, *[0] * 6]}


@pytest.mark.parametrize(
    "times",
    [list(range(1990, 2002)), [date(year, 12, 31) for year in range(1990, 2002)], [1990.0, *range(1991, 2002)]],
)
def test_whole_years(with_events, times):
    frame = pl.DataFrame({"time": pl.Series(times, strict=False), "value": 1})
    terms = with_events("name,start,end\nwar,1992,1993\nflood,1995,\nlaw,2000,..\n", frame, horizon=1).terms
    assert ones(terms) == {"war": [2, 3], "flood": [5], "law": [10, 11, 12]}
    assert {value for values in terms.values() for value in values} == {0, 1}


def test_rounded_fractions_find_their_steps(with_events):
    frame = pl.DataFrame({"time": [round(1 + step / 12, 3) for step in range(12)], "value": 1})
    assert ones(with_events("name,start,end\nfair,1.083,1.167\n", frame).terms) == {"fair": [1, 2]}
