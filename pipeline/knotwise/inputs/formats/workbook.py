"""Excel and OpenDocument workbooks. A sheet is read whole: the formats hold about a million rows at most."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.formats.header import SEARCHED_ROWS, Row, find_header, likeliest_header
from knotwise.inputs.formats.lines import Opener
from knotwise.inputs.formats.table import Chunk, counted_rows, rows_per_chunk

Cells = list[list[Any]]


class WorkbookTable:
    is_text = True
    delimiter: str | None = None

    def __init__(self, name: str, open_file: Opener, settings: InputSettings, known: Row = ()) -> None:
        self.name = name
        with open_file() as file:
            sheets = _read_sheets(name, file.read(), settings.sheet)
        start, end = (settings.header_row or 1) - 1, settings.header_row or SEARCHED_ROWS
        tops = {title: [list(map(_text, row)) for row in cells[start:end]] for title, cells in sheets.items()}
        tops = {title: rows for title, rows in tops.items() if any(map(any, rows))}
        if not tops:
            raise InputError(f"{name} is empty" + (f" in row {start + 1} (input.header_row)." if start else "."))
        headers = {title: find_header(rows, settings, known) for title, rows in tops.items()}
        found = {title: header for title, header in headers.items() if header is not None}
        if len(found) > 1:
            titles = ", ".join(f'"{title}"' for title in found)
            raise InputError(f"{name} has the columns in several sheets: {titles}. Name one in input.sheet.")
        title = next(iter(found)) if found else max(tops, key=lambda title: len(sheets[title]))
        header = found[title] if found else likeliest_header(tops[title], settings)
        self.header = tops[title][header]
        self._skipped = start + header + 1
        self._cells = sheets[title][self._skipped :]
        self.form = f'a workbook, sheet "{title}", with the header in row {self._skipped}'

    def dtype(self, column: int) -> pl.DataType:
        return pl.String()

    def chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        spellings = [*((place, _text) for place in keys), *((place, _value_text) for place in values)]
        size = rows_per_chunk(values)
        for start in range(0, len(self._cells), size):
            rows = self._cells[start : start + size]
            columns = [pl.Series([spell(row[place]) for row in rows], dtype=pl.String) for place, spell in spellings]
            yield Chunk(columns, counted_rows(self._skipped + start, len(rows)))


def _read_sheets(name: str, content: bytes, wanted: str | None) -> dict[str, Cells]:
    """The sheet that is named, or all the visible ones."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        worksheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            titles = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
        elif not (titles := [sheet.name for sheet in worksheets if sheet.name.strip().lower() == wanted.lower()]):
            listing = ", ".join(f'"{sheet.name}"' for sheet in worksheets)
            raise InputError(f'{name} has no sheet "{wanted}". Set input.sheet to one of {listing}.')
        return {title: _cells_of(workbook.get_sheet_by_name(title)) for title in titles}
    except BaseException as error:
        # A cut-off xls makes older versions of calamine panic, and the class of a panic cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"Cannot read {name} as a workbook: {error}. It may be cut off, locked by a password, or a zip archive "
            "that needs unpacking."
        ) from None


def _cells_of(sheet: Any) -> Cells:
    """A text that is merged down several rows, as pandas writes an index, stands in each of them."""
    cells: Cells = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in cells[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = cells[top][left]
    return cells


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _value_text(cell: Any) -> str:
    """With an exponent, a true number cannot be taken for text with thousands marks."""
    return f"{cell:.16e}" if isinstance(cell, int | float) else str(cell).strip()
