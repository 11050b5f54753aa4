import bz2
import gzip

import pyarrow as pa
import pytest

from knotwise.exceptions import InputError
from knotwise.inputs.formats import delimited

CLEAN = "series_id,time,value\nZürich,2020,1.5\nZürich,2021,2\nNA,2020,3\n007,2020,4\n"
EXPECTED = {"007": ([2020], [4]), "NA": ([2020], [3]), "Zürich": ([2020, 2021], [1.5, 2])}
HEADER, BODY = CLEAN.split("\n", 1)
ZSTD = [pa.compress(part.encode(), "zstd", asbytes=True) for part in (f"{HEADER}\n", BODY)]

FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bz2": bz2.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(f"{HEADER}\n".encode()) + gzip.compress(BODY.encode()),
    "zstd in two frames": b"".join(ZSTD),
    "zstd after a skippable frame": b"\x50\x2a\x4d\x18\x04\0\0\0size" + b"".join(ZSTD),
    "a detached accent": CLEAN.replace("ü", "u\u0308", 1),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted and padded": '"' + CLEAN.replace(",", '", "').replace("\n", '" \n"')[:-1],
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "titles": 'Sales; by region\n\nExported,2024-01-05,"by, whom"\n' + CLEAN,
    "comments": '# series_id, time, value\n# a 5" disk\n' + CLEAN.replace("NA", "# next, a, b, c, d\nNA"),
    "commented header": "# " + CLEAN,
    "untidy header": " Series ID ,TIME, Value\n" + BODY,
    "units row": f"{HEADER}\n,year,EUR\n{BODY}",
    "blank rows": CLEAN.replace("NA", "\n,,\n  \nNA"),
    "repeated header": CLEAN.replace("NA", f"{HEADER}\nNA"),
    "footer": CLEAN + "Total,,10.5\n\nSource: somewhere, 2024, p. 5, and others",
    "note with a line break": f"{HEADER},note\n" + BODY.replace("1.5", '1.5,"a,\nb"'),
}


def contents(reading):
    return {key: (times, values) for key, (times, _, values, *_) in reading.entries().items()}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read_text, form):
    assert contents(read_text(FORMS[form])) == EXPECTED


@pytest.mark.parametrize("form", ["clean", "note with a line break", "footer"])
def test_blocks_may_end_anywhere(read_text, monkeypatch, form):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 1)
    assert contents(read_text(FORMS[form])) == EXPECTED


def test_ids_keep_their_quotes_commas_and_hashes(read_text):
    text = f'{HEADER}\n"Korea, Rep.",1,1\n5" disk,1,1\n"a ""b""",1,1\n# of users,1,1\nTotal,1,1\n'
    assert read_text(text).panel.keys == ["# of users", '5" disk', "Korea, Rep.", "Total", 'a "b"']


def test_a_no_break_space_does_not_split_a_series(read_text):
    assert read_text(f"{HEADER}\nNew York,1,1\nNew\u00a0York,2,1\n").panel.keys == ["New York"]


def test_rows_left_out_are_counted_with_their_lines(read_text):
    notes = read_text(f"Title\n{CLEAN}\n,2020,1\nNA,,1\nSource: us\n").notes
    assert "1 row that had no id: row 8" in notes
    assert "1 row that had no time: row 9" in notes
    assert 'row 10 ("Source: us")' in notes


def test_another_code_page_is_asked_for(read_text):
    content = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*input\.encoding"):
        read_text(content)
    assert read_text(content, encoding="cp1251").panel.keys[-1] == "Москва"


def test_the_delimiter_and_the_header_can_be_given(read_text):
    assert contents(read_text(CLEAN.replace(",", "^"), delimiter="^")) == EXPECTED
    assert contents(read_text(f"{HEADER}\nold,1,1\n{CLEAN}", header_row=3)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER + "\n", "no rows"),
        (CLEAN[:-4], "cut off"),
        (CLEAN + '"Bern,2020,1\n', "line 6 that is not closed"),
        (CLEAN.replace("1.5", '"1.5') + 'a,1,1\n"b",1,1\n', "line 2 that is not closed"),
        (gzip.compress(CLEAN.encode())[:-12], "cut off"),
        (b"".join(ZSTD)[:-3], "cut off"),
        (bz2.compress(b""), "is empty"),
        (CLEAN.replace("NA", "NA\0"), "line 4 has the byte 0x00"),
        (CLEAN.replace("1.5", "1,5"), "Line 2 .* has 4 fields"),
        (CLEAN.replace(",", " ").replace(" 2020 3", " 3"), "Line 4 .* 2 of 3 fields"),
        (CLEAN.replace("value", "values"), 'no column "value".*Did you mean "values"'),
        (CLEAN.replace("value", "value,value"), '2 columns named "value"'),
        (BODY, 'no column "time"'),
        (bytes(range(256)), "not Parquet, Excel or delimited text"),
        ("<!DOCTYPE html>\n<p>Sign in", "HTML"),
        (f"{HEADER}\na,1,1\n,2,1\n,3,1\n,4,1\n", "3 of the 4 rows .* no readable id"),
    ],
)
def test_faults_name_the_file_and_the_cause(read_text, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_text(content)
    assert "data.csv" in str(refusal.value)


@pytest.mark.parametrize("key", ["Total nonfarm", "US: CA", "(other)", "# of users"])
@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("series_id,time,value\n{0},2020,998\n{0},2021,1,234\n", {}, "Line 3 .* has 4 fields"),
        ("series_id,2020,2021\n{0},998,1,234\n", {"layout": "wide"}, "Line 2 .* has 4 fields"),
        ("series_id,time,value,flag\n{0},2020,998,a\n{0},2021,12", {}, "cut off"),
        ('series_id time value error\na 2020 1 1\na 2021 1 1\n"{0}" 2021 7\n', {}, "Line 4 .* 3 of 4 fields"),
    ],
)
def test_a_misshapen_row_of_data_is_refused_though_it_starts_like_a_note(read_text, key, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        read_text(text.format(key), **keys)
