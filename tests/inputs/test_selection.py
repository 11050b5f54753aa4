import pytest

from knotwise.exceptions import InputError

WIDE = """Sales,2024-05-01
Name,series_id,iso3,2020,2021,2022,Total,
Aland,a,ALA,1,,3,4,
Bland,b,BLA,,,,,

,Source: the office,,,,,,
"""


def test_the_wide_layout_keeps_empty_series_and_leaves_out_other_columns(read_text):
    reading = read_text(WIDE, layout="wide")
    assert (reading.panel.keys, reading.times, reading.values) == (["a", "b"], [2020, 2022], [1, 3])
    assert "not times: Name, iso3, Total" in reading.notes


def test_an_empty_cell_of_a_pivot_is_an_absent_period(read_text):
    reading = read_text(WIDE, layout="wide", absent="zero", frequency="1y")
    assert (reading.panel.keys, reading.values) == (["a", "b"], [1, 0, 3])
    assert read_text(WIDE.replace("1,,3", "1,n/a,3"), layout="wide", absent="zero", frequency="1y").values == [1, 3]


@pytest.mark.parametrize("header", ["1/30/20,1/31/20,2/1/20", "Jan 2020,Feb 2020,Mar 2020", "d_1,d_2,d_3", "X1,X2,X3"])
def test_times_across_the_header(read_text, header):
    assert read_text(f"series_id,{header}\na,5,6,7\n", layout="wide").positions == [1, 2, 3]
    assert read_text(f"{header}\n5,6,7\n", layout="wide", id=[]).values == [5, 6, 7]


def test_a_header_of_mixed_periods_is_not_half_read(read_text):
    text = "series_id,2020Q1,2020Q2,2020\na,1,2,3\n"
    with pytest.raises(InputError, match=r'"2020" among times.*input\.unreadable'):
        read_text(text, layout="wide")
    assert read_text(text, layout="wide", unreadable="drop").values == [1, 2]


def test_the_wrong_layout_is_pointed_out(read_text):
    with pytest.raises(InputError, match='layout = "wide"'):
        read_text(WIDE)
    with pytest.raises(InputError, match='layout = "long"'):
        read_text("series_id,time,value\na,2020,1\n", layout="wide")


def test_one_series_is_assumed_only_where_no_column_could_be_an_id(read_text):
    assert read_text("time,value\n1,1\n").panel.keys == [""]
    for text, keys in (("shop,time,value\na,1,1\n", {}), ("time,value\n1,1\n", {"id": "series_id"})):
        with pytest.raises(InputError, match=r'no column "series_id".*\[\] for a single series'):
            read_text(text, **keys)


@pytest.mark.parametrize("keys", [{"country": "series_id"}, {"attributes": ["series_id"]}])
def test_the_default_id_may_have_another_role_too(read_text, keys):
    assert read_text("series_id,time,value\nNZ,2024-01-01,1\nUS,2024-01-01,2\n", **keys).panel.keys == ["NZ", "US"]
