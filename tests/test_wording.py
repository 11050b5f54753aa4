from datetime import date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.wording import Step, certainty, change, dated, group_name, moment, number, series_name, with_plurals


@pytest.mark.parametrize(
    ("before", "after", "level", "frequency", "is_log", "words"),
    [
        (0.31, 0.04, 120, "1mo", False, "Growth slowed from 3.1% to 0.4% a year"),
        (1, 5, 100, "1y", True, "Growth sped up from 1% to 5.1% a year"),
        (-5, -10, 100, "5y", False, "The decline sped up from 1% to 2% a year"),
        (1, -2, 100, "1d", False, "Growth of 1% a day turned into a decline of 2%"),
        (-12, 3, None, "1h", False, "A decline of 12 an hour turned into growth of 3"),
        (2, 900, 10, "2w", False, "Growth sped up from 2 to 900 every 2 weeks"),
        (0, 2e6, -5, "numeric", False, "A flat trend began to rise by 2M a step"),
        (-3, 0, None, "3mo", False, "A decline of 3 a quarter stopped"),
        (1.01, 1.04, None, "1y", False, "Growth sped up from 1.01 to 1.04 a year"),
        (None, 1, 1, "1y", False, "The trend bent"),
    ],
)
def test_a_change_reads_plainly(before, after, level, frequency, is_log, words):
    assert change(before, after, level, Step.of(frequency), is_log) == words


@pytest.mark.parametrize(
    ("time", "frequency", "words"),
    [
        (1990, "1y", "1990"),
        (date(1990, 1, 1), "5y", "1990"),
        (date(2024, 6, 30), "1q", "2024 Q2"),
        (date(2024, 3, 31), "1mo", "Mar 2024"),
        (datetime(2024, 3, 4), "weekday", "4 Mar 2024"),
        (datetime(2024, 3, 4, 5, 30), "30m", "4 Mar 2024, 05:30"),
    ],
)
def test_a_time_is_as_precise_as_its_step(time, frequency, words):
    assert moment(time, frequency) == words


@given(st.floats(-1e300, 1e300, allow_subnormal=False))
def test_a_number_reads_back_to_three_digits(value):
    text = number(value).replace("−", "-").replace(",", "").replace("M", "e6").replace("B", "e9").replace("T", "e12")
    assert float(text) == pytest.approx(value, rel=0.0051, abs=0)


def test_dates_lengths_names_and_plurals_read_plainly():
    times = [(date(2024, 3, 1), "1mo"), (date(2024, 3, 1), "1w"), (datetime(2024, 3, 1, 5), "1h"), (17, "numeric")]
    assert [dated(*each) for each in times] == ["in Mar 2024", "on 1 Mar 2024", "at 1 Mar 2024, 05:00", "at 17"]
    steps = [Step.of(frequency).times(count) for frequency, count in (("1d", 9), ("2w", 3), ("fiscal_4w", 1))]
    assert steps == ["9 days", "6 weeks", "1 period"]
    names = [series_name(["stop", "line"], parts) for parts in (["a", "b"], ["(all)", "b"], ["(all)", "(all)"])]
    assert names == ["a · b", "Total for line b", "Total"]
    assert group_name("line=x=1, a.b=2", ["line", "a.b"]) == "line x=1, a.b 2"
    assert with_plurals("1 usable row(s); 1,001 time(s); f(s)") == "1 usable row; 1,001 times; f(s)"


def test_nothing_is_called_certain():
    assert [certainty(p) for p in (0.92, 0.996, 1)] == ["92%", "over 99%", "over 99%"]
