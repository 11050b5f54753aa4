from datetime import date

import pytest

from knotwise.exceptions import InputError


@pytest.fixture
def read_files(read, tmp_path):
    """Reads a folder with a series in each file. A file's rows are lines of time and value."""

    def write_and_read(*files, **keys):
        for key, rows in zip("abc", files, strict=False):
            mark = ";" if ";" in rows[0] else ","
            lines = [f"series_id{mark}time{mark}value", *(f"{key}{mark}{row}" for row in rows)]
            (tmp_path / f"{key}.csv").write_text("\n".join(lines) + "\n")
        return read(tmp_path, **keys)

    return write_and_read


def test_each_dialect_has_its_own_decimal_mark(read_files):
    reading = read_files(["1,1.234"], ["1;1,5"], ["1;1.234"])
    assert reading.values == [1.234, 1.5, 1234]
    assert "b.csv" in reading.notes.splitlines()[-1]


def test_another_dialect_does_not_settle_the_decimal_mark(read_files):
    with pytest.raises(InputError, match=r"b\.csv.*input\.decimal"):
        read_files(["1,1.5"], ["1;1.234"])
    assert read_files(["1,1.5"], ["1;1.234"], decimal=".").values == [1.5, 1.234]


def test_files_of_one_dialect_settle_the_order_together(read_files):
    assert read_files(["03/04/2024,1"], ["13/04/2024,1"]).times[0] == date(2024, 4, 3)


def test_another_dialect_does_not_settle_the_order(read_files):
    files = ["03/04/2024,1"], ["13.04.2024;1"]
    with pytest.raises(InputError, match=r"a\.csv.*input\.date_order"):
        read_files(*files)
    assert read_files(*files, date_order="dmy").times[0] == date(2024, 4, 3)


def test_dialects_must_agree_on_the_order(read_files):
    assert len(read_files(["14/04/2024,1"], ["13.04.2024;1"]).times) == 2
    with pytest.raises(InputError, match=r"a\.csv.* mdy.*input\.date_order"):
        read_files([f"{month}/1/2024,1" for month in (1, 2, 3)], ["13.04.2024;1"])
