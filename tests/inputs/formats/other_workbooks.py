"""Writers of one sheet in the formats that xlsxwriter does not make."""

import struct
import zipfile
from datetime import date

import pandas as pd
import xlwt


def write_xls(path, rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    book.dates_1904 = True  # As old Macs count.
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell, *[dated] * isinstance(cell, date))
    book.save(path)


def write_ods(path, rows):
    pd.DataFrame(rows).to_excel(path, sheet_name="data", header=False, index=False)


def write_xlsb(path, rows):
    """Only the records that hold the cells, since no library writes this format with its dates."""
    sheet = [_record(0x94, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)), _record(0x91)]
    for number, row in enumerate(rows):
        sheet.append(_record(0, struct.pack("<I21x", number)))
        for column, cell in enumerate(row):
            place = struct.pack("<II", column, isinstance(cell, date))
            cell = (cell - date(1899, 12, 30)).days if isinstance(cell, date) else cell
            kind, body = (6, _text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            sheet.append(_record(kind, place + body))
    general_and_date = [_record(0x2F, struct.pack("<HH12x", 0, form)) for form in (0, 14)]
    book = [_record(0x9C, struct.pack("<II", 0, 1) + _text("r") + _text("data")), _record(0x90), _record(0x84)]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", _relationship("officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/_rels/workbook.bin.rels", _relationship("worksheet", "worksheets/sheet1.bin"))
        archive.writestr("xl/workbook.bin", b"".join(book))
        archive.writestr("xl/styles.bin", b"".join([_record(0x269, struct.pack("<I", 2)), *general_and_date]))
        archive.writestr("xl/worksheets/sheet1.bin", b"".join([*sheet, _record(0x92)]))


def _record(kind, body=b""):
    """Its kind and its length are written seven bits to a byte."""
    header = ([n] if n < 128 else [n % 128 + 128, n // 128] for n in (kind, len(body)))
    return b"".join(map(bytes, header)) + body


def _text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _relationship(kind, target):
    kind = f"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}"
    return f'<Relationships><Relationship Id="r" Type="{kind}" Target="{target}"/></Relationships>'
