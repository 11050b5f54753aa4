"""Files that change, never end a line, take long to read, or are named by a Windows URL."""

import gzip
import logging
from types import SimpleNamespace

import polars as pl
import pytest

from knotwise.batch import execution, progress
from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError, RunError
from knotwise.inputs import filesystems
from knotwise.inputs.formats import delimited, lines, table
from knotwise.inputs.source import open_source
from tests.batch.stand_in import wait_until


def write(path, value, rows=3000):
    frame = pl.DataFrame({"time": range(rows), "value": float(value)})
    frame.write_csv(path) if path.suffix == ".csv" else frame.write_parquet(path, row_group_size=100)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("moment", ["between passes", "within a pass"])
@pytest.mark.parametrize("change", ["renamed over", "cut short"])
def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path, monkeypatch, form, moment, change):
    monkeypatch.setattr(table, "BATCH_CELLS", 1000)
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 10_000)
    path, other = tmp_path / f"a.{form}", tmp_path / f"b.{form}"
    write(path, 1)
    batches = open_source(InputSettings(path=str(path))).batches()
    if moment == "within a pass":
        next(batches)
    if change == "renamed over":
        write(other, 2)
        other.replace(path)
    else:
        path.write_bytes(path.read_bytes()[:1001])
    with pytest.raises(RunError, match="changed while it was read"):
        list(batches)


@pytest.mark.parametrize("encoding", ["auto", "utf-8"])
@pytest.mark.parametrize("above", [b"", b"time,value\n1,2\n"])
def test_an_endless_line_is_refused_before_the_rest_is_read(read_text, monkeypatch, encoding, above):
    """The file is cut off further on, which a reader that went that far would complain of."""
    monkeypatch.setattr(lines, "LONGEST_LINE", 1 << 20)
    with pytest.raises(InputError, match="a line of more than 1 MB"):
        read_text(gzip.compress(above + b"1" * (1 << 24), 1)[:-100], "a.csv.gz", encoding=encoding)


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_any_line_end_counts(read_text, monkeypatch, end):
    monkeypatch.setattr(lines, "LONGEST_LINE", 20)
    assert read_text(end.join(["time,value", *(f"{time},1" for time in range(50))])).values == [1] * 50


def test_a_long_read_says_how_far_it_has_come(tmp_path, monkeypatch, caplog):
    def slowly():
        yield from batches()
        wait_until(lambda: "Still reading the input: 3,000 rows so far" in caplog.text, seconds=10)

    caplog.set_level(logging.INFO, "knotwise")
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.01)
    write(tmp_path / "a.csv", 1)
    source = open_source(InputSettings(path=str(tmp_path / "a.csv")))
    batches, source.batches = source.batches, slowly
    assert execution.read(source, None, None).rows == 3000


@pytest.mark.parametrize(
    ("system", "url", "path"),
    [
        ("win32", "file:///C:/My%20data/a.csv", "C:/My data/a.csv"),
        ("win32", "file://localhost/c:/a.csv", "c:/a.csv"),
        ("win32", "file://C:/a.csv", "C:/a.csv"),
        ("win32", "file://server/share/a.csv", "//server/share/a.csv"),
        ("linux", "file:///C:/a.csv", "/C:/a.csv"),
        ("linux", "file://localhost/srv/a.csv", "/srv/a.csv"),
    ],
)
def test_a_file_url_names_a_drive_or_a_server_on_windows(monkeypatch, system, url, path):
    monkeypatch.setattr(filesystems, "sys", SimpleNamespace(platform=system))
    assert filesystems.path_in_url(url.removeprefix("file://")) == path
