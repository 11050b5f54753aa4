import math
from datetime import date, datetime

import polars as pl
import pyarrow as pa
import pytest

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.selecting.file import Form, Labels, clock_ticks
from knotwise.inputs.source import from_frame

MUTE = Form("alerts.mute", optional=("note",))
TARGETS = Form("periods.targets", texts=("unit",), numbers=("target",), without_end="no end")
DAYS = pl.date_range(date(2023, 12, 30), date(2025, 1, 2), eager=True)


@pytest.fixture
def select(tmp_path):
    def read(text, form=MUTE, times=DAYS, **keys):
        frame = pl.DataFrame({"time": times}).with_columns(shop=pl.lit("pier"), value=1.0)
        (tmp_path / "rows.csv").write_text(text)
        return from_frame(frame, InputSettings(id="shop", **keys)).select(str(tmp_path / "rows.csv"), form)

    return read


def spans(file, times=DAYS):
    times = pl.Series(times)
    covered = [times.filter(row.covers(clock_ticks(times.to_arrow()))) for row in file.rows]
    return [(str(each[0]), str(each[-1])) for each in covered]


@pytest.mark.parametrize(
    ("row", "first", "last"),
    [
        ("2024,2024", "2024-01-01", "2024-12-31"),
        ("2024-02,2024-Q2", "2024-02-01", "2024-06-30"),
        ("15.03.2024,2024", "2024-03-15", "2024-12-31"),
        ("2024-03-15,..", "2024-03-15", "2025-01-02"),
        ("2024-03-15,", "2024-03-15", "2025-01-02"),
        ("2024-03-15,9999-12-31", "2024-03-15", "2025-01-02"),
        ("2024-03-15 08:00,2024-03-17", "2024-03-16", "2024-03-17"),
        ("2024-03-15 08:00,2024-03-17 00:00", "2024-03-16", "2024-03-16"),
    ],
)
def test_a_span_includes_the_period_that_ends_it(select, row, first, last):
    assert spans(select(f"start,end\n{row}\n")) == [(first, last)]


@pytest.mark.parametrize(
    ("times", "row", "first", "last"),
    [
        (range(-3, 120), "0,99", "0", "99"),
        (range(-3, 120), "-1,9", "-1", "9"),
        (range(1980, 2000), "FY1989,..", "1989", "1999"),
        (range(1980, 2000), "1989-07-01,1991-12-31", "1989", "1991"),
        ([0.5, 1.0, 1.5, 2.0], "1,1.5", "1.0", "1.5"),
    ],
)
def test_years_and_plain_numbers(select, times, row, first, last):
    assert spans(select(f"start,end\n{row}\n", times=list(times)), list(times)) == [(first, last)]


def test_times_are_spelled_as_the_panel_spells_them(select):
    patterned = select("start,end\n02|03|2024,04|03|2024\n", times=DAYS.dt.strftime("%d|%m|%Y"), time_format="%d|%m|%Y")
    ordered = select("start,end\n02/03/2024,04/03/2024\n", times=DAYS.dt.strftime("%d/%m/%Y"))
    assert spans(patterned) == spans(ordered) == [("2024-03-02", "2024-03-04")]
    with pytest.raises(InputError, match=r"alerts\.mute.*input\.date_order"):
        select("start,end\n02/03/2024,04/03/2024\n")
    with pytest.raises(InputError, match=r"Row 4 .* cannot be read"):
        select("start\n13/01/2024\n14/01/2024\n01/15/2024\n")


def test_the_panel_s_order_beats_a_guess_and_a_guess_is_told(select):
    american = select("start,end\n01/02/2024,01/05/2024\n", times=DAYS.dt.strftime("%m/%d/%Y"))
    assert (spans(american), american.cautions) == ([("2024-01-02", "2024-01-05")], ())
    assert "were taken as dmy" in select("start,end\n01/02/2024,01/05/2024\n").cautions[0]


def test_instants_are_on_the_local_clock(select):
    hours = pl.datetime_range(datetime(2024, 6, 1), datetime(2024, 6, 1, 9), "1h", time_zone="CET", eager=True)
    [(first, last)] = spans(select("start,end\n2024-06-01T01:00Z,2024-06-01 06:00\n", times=hours), hours)
    assert (first[11:16], last[11:16]) == ("03:00", "05:00")


def test_texts_and_numbers(select):
    [row] = select("Targets\n\nUnit;Start;TARGET\nyear;2024;1.234,5 €\n\nSource: us;;\n", TARGETS).rows
    assert row.cells == {"unit": "year", "target": 1234.5}
    notes = select("start,note\n2024-01-01,refit\n2024-02-01,\n").rows
    assert [(row.cells["note"], row.end) for row in notes] == [("refit", math.inf), (None, math.inf)]


@pytest.mark.parametrize(
    ("form", "text", "fault"),
    [
        (TARGETS, "unit,start,target\nyear,2024,lots", 'has the target "lots", which is not a number'),
        (TARGETS, "unit,start,target\nyear,2024,", "has no target"),
        (MUTE, "shop,start\npier,", "has no start"),
        (MUTE, "start\n17", 'has the time "17"'),
        (MUTE, "note,start\nClosed: for a refit,2024-02-31", 'has the time "2024-02-31"'),
    ],
)
def test_a_bad_row_is_named(select, form, text, fault):
    with pytest.raises(InputError, match=f"Row 2 of .*rows.csv {fault}.*{form.key}"):
        select(text, form)
    dropped = select(text, form, unreadable="drop")
    assert not dropped.rows and fault in dropped.cautions[0]


def test_rows_are_matched_and_the_rest_named(select):
    file = select("shop,start\npier,2024\n,2024\nPier,2024\n")
    labels = Labels.of(pa.table({"shop": ["pier", "mall"]}))
    assert [[row.place[:5] for row in rows] for rows in file.rows_of(labels)] == [["Row 2", "Row 3"], ["Row 3"]]
    [line] = file.unmatched(file.matched(labels))
    assert line.startswith("Row 4 of") and line.endswith("matches no series (alerts.mute): shop 'Pier'")


def test_a_misnamed_id_column_is_not_passed_over(select):
    [caution] = select("store,start\npier,2024\n").cautions
    assert 'is for every series (alerts.mute), as none of its columns "store" is one of "shop"' in caution
    assert not select("shop,start,who\npier,2024,us\n").cautions
