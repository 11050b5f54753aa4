"""CSV and its relatives, a block of lines at a time."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, TextIO

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.formats.encoding import find_encoding
from knotwise.inputs.formats.header import SEARCHED_ROWS, Row, find_header, is_remark, likeliest_header, usual_width
from knotwise.inputs.formats.lines import LONGEST_LINE, Opener, open_lines
from knotwise.inputs.formats.table import Chunk, Fault, counted_rows

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", "whitespace": "spaces"}
_OTHER_FORMATS = re.compile(r'\s*+((?!<\w+>[,;\t])<[?!a-zA-Z]|\[?\s*\{\s*"|%PDF)')
_BLOCK_CHARACTERS = 1 << 22
_PAST_THE_END = "\0"


class DelimitedTable:
    is_text = True

    def __init__(self, name: str, open_stream: Opener, settings: InputSettings, known: Row = ()) -> None:
        self.name, self._open_stream = name, open_stream
        self._encoding = find_encoding(name, open_stream) if settings.encoding == "auto" else settings.encoding
        with self._open() as text:
            lines = [line.lstrip("\ufeff") for line in _first_lines(text, settings.header_row)]
            self._delimiter, self._first_line = self._find_header(lines, settings, known)
        with self._open() as text:
            below = (line.lstrip("\ufeff") for line in islice(text, self._first_line - 1, None))
            reader = csv.reader(_prepared(below, self._delimiter), **_dialect(self._delimiter))
            self.header = [cell.strip() for cell in next(reader)]
        while self.header and not self.header[-1]:
            self.header.pop()
        self._unnamed = len(_split(lines[self._first_line - 1], self._delimiter)) - len(self.header)
        self._skipped = self._first_line - 1 + reader.line_num
        self.delimiter: str | None = self._delimiter
        separators = _DELIMITERS.get(self._delimiter, f'"{self._delimiter}"')
        encoding = "cp1252 (assumed; see input.encoding)" if self._encoding == "cp1252" else self._encoding
        encoding = encoding if settings.encoding == "auto" else self._encoding
        self.form = f"text in {encoding}, separated by {separators}, with the header on line {self._first_line}"

    def dtype(self, column: int) -> pl.DataType:
        return pl.String()

    def chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        with self._open() as text:
            done = sum(1 for _ in islice(text, self._skipped))
            while lines := text.readlines(_BLOCK_CHARACTERS):
                split = self._split_plainly(lines, done)
                records, rows, count = split or self._split_quoted(lines, text, done)
                misshapen = self._check_widths(records, rows, is_open_ended=not lines[-1].endswith("\n"))
                cells = (records.list.get(place, null_on_oob=True) for place in (*keys, *values))
                yield Chunk([column.str.strip_chars() for column in cells], rows, misshapen)
                done += count

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        try:
            with open_lines(self.name, self._open_stream) as stream, io.TextIOWrapper(stream, self._encoding) as text:
                yield text
        except UnicodeError:
            raise InputError(
                f"{self.name} is not {self._encoding} text throughout. Save it as UTF-8, or set input.encoding."
            ) from None
        except csv.Error as error:
            raise InputError(f"{self.name} is not delimited text, or has an unclosed quote: {error}.") from None

    def _find_header(self, lines: list[str], settings: InputSettings, known: Row) -> tuple[str, int]:
        """The delimiter and the header's line: those that reveal the configured columns."""
        if not any(line.strip() for line in lines):
            raise InputError(f"{self.name} is empty. Check the job that writes it.")
        if settings.format == "auto" and _OTHER_FORMATS.match("".join(lines[:3])):
            raise InputError(f"{self.name} holds HTML, XML, JSON or PDF. Save it as Parquet, CSV or Excel.")
        start = (settings.header_row or 1) - 1
        if start >= len(lines):
            raise InputError(f"input.header_row is {start + 1}, but {self.name} has only {len(lines)} lines.")
        delimiters = list(_DELIMITERS) if settings.delimiter == "auto" else [settings.delimiter]
        if settings.delimiter == "auto" and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
            delimiters = [declared[1]]
        readings = {}
        for delimiter in delimiters:
            readings[delimiter] = rows = [_split(line, delimiter) for line in lines[start:]]
            if delimiter == "whitespace" and any(usual_width(other) > 1 for other in list(readings.values())[:-1]):
                del readings[delimiter]
            elif usual_width(rows) > 1 and (found := find_header(rows, settings, known)) is not None:
                return delimiter, start + found + 1
        for delimiter, rows in readings.items():
            if (found := find_header(rows, settings, known)) is not None:
                return delimiter, start + found + 1
        delimiter = max(readings, key=lambda delimiter: usual_width(readings[delimiter]))
        return delimiter, start + likeliest_header(readings[delimiter], settings) + 1

    def _split_plainly(self, lines: list[str], done: int) -> tuple[pl.Series, pl.Series, int] | None:
        """The quick way, for a block whose quotes, if any, hide no delimiter, quote or line end."""
        if self._delimiter == "whitespace":
            return None
        block = pl.Series(lines).str.strip_suffix("\n")
        if block.str.contains('"', literal=True).any():
            delimiter = f"\\x{{{ord(self._delimiter):x}}}"
            field = f'(?:"[^"{delimiter}]*"|[^"{delimiter}]*)'
            if not block.str.contains(f"^{field}(?:{delimiter}{field})*$").all():
                return None
            block = block.str.replace_all('"', "", literal=True)
        return block.str.split(self._delimiter), counted_rows(done, len(lines)), len(lines)

    def _split_quoted(self, lines: list[str], rest: TextIO, done: int) -> tuple[pl.Series, pl.Series, int]:
        source = _prepared(chain(lines, rest, [_PAST_THE_END]), self._delimiter)
        reader = csv.reader(source, **_dialect(self._delimiter))
        records, rows = [], []
        while (start := reader.line_num) < len(lines):
            record = next(reader)
            if reader.line_num > start + 1 and self._has_swallowed_rows(record):
                raise InputError(
                    f"{self.name} has a quote on line {done + start + 1} that is not closed. "
                    "The file may be cut off; if not, close the quote."
                )
            records.append(record)
            rows.append(done + start + 1)
        return pl.Series(records, dtype=pl.List(pl.String)), pl.Series(rows), reader.line_num

    def _has_swallowed_rows(self, record: Row) -> bool:
        inner_lines = (line for cell in record for line in cell.split("\n")[1:-1])
        like_rows = sum(len(_split(line, self._delimiter)) == len(self.header) for line in inner_lines)
        is_misshapen = len(record) < len(self.header) and any(record[1:])
        return record[-1].endswith(_PAST_THE_END) or like_rows > 1 or is_misshapen

    def _check_widths(self, records: pl.Series, rows: pl.Series, *, is_open_ended: bool) -> list[Fault]:
        """Refuses the misshapen rows, but for those that may be notes: only their cells can tell, once read."""
        faults = []
        for start, fault in self._misshapen(records, rows, is_open_ended):
            if not is_remark(start):
                raise InputError(fault.message)
            faults.append(fault)
        return faults

    def _misshapen(self, records: pl.Series, rows: pl.Series, is_open_ended: bool) -> Iterator[tuple[str, Fault]]:
        """A row with a field too many has its cells in the wrong columns, and one cut short has lost digits.

        Yields how each starts, and what is wrong with it.
        """
        widths, named = records.list.len(), len(self.header)
        width = named + max(self._unnamed, 0)
        long = (widths > width).arg_true()
        spill = records.gather(long).list.slice(width).list.join("").str.strip_chars()
        for index in long.filter(spill != ""):
            message = (
                f"Line {rows[index]} of {self.name} has {widths[index]} fields, but the header has {named}. "
                f'Put quotes around fields that hold a "{self._delimiter}", or set input.delimiter.'
            )
            yield records[index][0], Fault(index, message)
        if self._delimiter == "whitespace":
            for index in ((widths > 1) & (widths < named)).arg_true():
                message = (
                    f"Line {rows[index]} of {self.name} has {widths[index]} of {named} fields, and spaces do not "
                    "show which are missing. Write NA in the empty ones, or save the file as CSV."
                )
                yield " ".join(records[index]), Fault(index, message)
        last = records[-1].to_list()
        follows_data = len(records) == 1 or widths[-2] >= named
        if is_open_ended and follows_data and len(last) < named and "".join(last).strip():
            message = (
                f"{self.name} seems cut off: its last line, {rows[-1]}, has {len(last)} of {named} fields and no "
                "line end. Write it again; or, if it is whole, add the line end."
            )
            yield last[0], Fault(len(records) - 1, message)


def _first_lines(text: TextIO, header_row: int | None) -> Iterator[str]:
    """Those in which to look for the header."""
    characters = 0
    for line in islice(text, header_row or SEARCHED_ROWS):
        yield line
        characters += len(line)
        if header_row is None and characters > LONGEST_LINE:
            return


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": " " if delimiter == "whitespace" else delimiter, "skipinitialspace": True}


def _prepared(lines: Iterator[str], delimiter: str) -> Iterator[str]:
    return (line.replace("\t", " ").strip() for line in lines) if delimiter == "whitespace" else lines


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader(_prepared(iter([line]), delimiter), **_dialect(delimiter)))]
