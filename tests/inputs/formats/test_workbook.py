from datetime import date, datetime

import pytest
import xlsxwriter

from knotwise.exceptions import InputError
from tests.inputs.formats.other_workbooks import write_ods, write_xls, write_xlsb

HEADER = ["series_id", "time", "value"]
ROWS = [["007", date(2024, 1, 1), 1.234], [7, date(2024, 2, 1), 1.5e-12], ["NA", date(2024, 3, 1), 0.123456789012345]]


@pytest.fixture
def workbook(tmp_path):
    def write(merges=(), **sheets):
        with xlsxwriter.Workbook(tmp_path / "data.xlsx", {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for merge in merges:
                    sheet.merge_range(merge, "")
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)
        return tmp_path / "data.xlsx"

    return write


def test_the_table_is_found_among_sheets_and_titles_with_every_digit(read, workbook):
    table = [[], ["Sales"], *([None, *row] for row in [HEADER, *ROWS]), [None, "Source: us"]]
    reading = read(workbook(about=[["Read me"]], empty=[], data=table))
    assert reading.panel.keys == ["007", "7", "NA"]
    assert (reading.times, reading.values) == ([row[1] for row in ROWS], [row[2] for row in ROWS])
    assert 'sheet "data", with the header in row 3' in reading.notes


def test_true_numbers_stay_what_they_are_among_texts_with_decimal_commas(read, workbook):
    rows = [["a", 1, 1.234], ["a", 2, "1.234,5"], ["a", 3, "n/a"]]
    assert read(workbook(data=[HEADER, *rows])).values == [1.234, 1234.5]


def test_times_of_day_and_merged_ids(read, workbook):
    hours = [datetime(2024, 1, 1, hour, 20) for hour in range(8)]
    rows = [["a" if hour == hours[0] else None, hour, 1] for hour in hours]
    assert read(workbook(merges=["A2:A9"], data=[HEADER, *rows])).times == hours


def test_dates_across_the_header(read, workbook):
    months = [row[1] for row in ROWS]
    assert read(workbook(data=[["series_id", *months, "Total"], ["a", 1, 2, 3, 6]]), layout="wide").times == months


def test_one_of_several_sheets_must_be_named(read, workbook):
    path = workbook(old=[HEADER, ROWS[0]], new=[HEADER, ROWS[2]])
    with pytest.raises(InputError, match=r"input\.sheet"):
        read(path)
    with pytest.raises(InputError, match='no sheet "next"'):
        read(path, sheet="next")
    assert read(path, sheet="New").panel.keys == ["NA"]


def test_a_cut_off_or_empty_workbook_is_named(read, read_text, workbook):
    with pytest.raises(InputError, match=r"cut\.xlsx"):
        read_text(workbook(data=[HEADER, *ROWS]).read_bytes()[:-500], "cut.xlsx")
    with pytest.raises(InputError, match=r"data\.xlsx is empty"):
        read(workbook(data=[]))


@pytest.mark.parametrize(("suffix", "write"), [("xls", write_xls), ("xlsb", write_xlsb), ("ods", write_ods)])
def test_the_other_formats_are_read_alike_and_refused_when_cut_off(read, read_text, tmp_path, suffix, write):
    write(path := tmp_path / f"data.{suffix}", [HEADER, *ROWS])
    reading = read(path)
    assert reading.panel.keys == ["007", "7", "NA"]
    assert (reading.times, reading.values) == ([row[1] for row in ROWS], [row[2] for row in ROWS])
    with pytest.raises(InputError, match="cut off"):
        read_text(path.read_bytes()[:-100], f"cut.{suffix}")
