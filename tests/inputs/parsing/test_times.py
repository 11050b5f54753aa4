from datetime import UTC, date, datetime

import polars as pl
import pytest

from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.parsing import times

MONTHS = [date(2023, 11, 1), date(2023, 12, 1), date(2024, 1, 1), date(2024, 2, 1)]
DAYS = [date(2024, 3, 11), date(2024, 3, 12), date(2024, 3, 13)]
SPRING = pl.date_range(date(2024, 3, 1), date(2024, 5, 31), eager=True).to_list()
QUARTERS = [date(2023, 7, 1), date(2023, 10, 1), date(2024, 1, 1)]
WEEKS = [date(2020, 12, 21), date(2020, 12, 28), date(2021, 1, 4)]
HOURS = [datetime(2024, 3, 13, hour, 30) for hour in (11, 12, 13)]


def spelled(expected, *patterns):
    return [pytest.param([format(time, pattern) for time in expected], expected, id=pattern) for pattern in patterns]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *spelled(MONTHS, "%Y%m", "%Y-%m", "%YM%m", "%b %Y", "%B %Y", "%b-%y", "%Y %b", "%m/%Y", "%m.%Y", "%Y.%m"),
        *spelled(MONTHS, "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z"),
        *spelled(DAYS, "%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%d%b%Y", "%a, %B %d, %Y", "%Y-%j"),
        *spelled(WEEKS, "%G-W%V", "%GW%V", "%G-W%V-%u", "%G%V"),
        *spelled(HOURS, "%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"),
        *spelled(SPRING, "%y/%m/%d", "%d/%m/%y", "%y-%m-%d", "%d-%m-%y"),
        ([202311, 202312, 202401, 202402], MONTHS),
        ([20240311.0, 20240312.0, 20240313.0], DAYS),
        (["Nov. 2023", "Dezember 2023", "janv. 2024", "février 2024"], MONTHS),
        (["2023-Q3", "2023Q4", "2024-T1"], QUARTERS),
        (["Q3 2023", "q4-23", "Q1/2024"], QUARTERS),
        (["3Q23", "4Q23", "1Q24"], QUARTERS),
        ([20233, 20234, 20241], QUARTERS),
        (["2023-H2", "2024-S1"], QUARTERS[::2]),
        (["2010-11", "2011-12", "2012-13"], [2010, 2011, 2012]),
        (["FY2010", "2011 (p)", "2012 [YR2012]"], [2010, 2011, 2012]),
        ([2010.0, 2011.0], [2010, 2011]),
        (["Dec-48", "Dec-49", "Dec-50"], [date(year, 12, 1) for year in (1948, 1949, 1950)]),
        ([45362, 45363, 45364], [45362, 45363, 45364]),
        (list(range(199_900, 200_200)), list(range(199_900, 200_200))),
    ],
)
def test_spellings(read_times, given, expected):
    read = read_times(given).times
    assert (read, type(read[0])) == (expected, type(expected[0]))


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epochs_in_any_unit(read_times, per_second):
    hours = [time.replace(tzinfo=UTC) for time in HOURS]
    assert read_times([int(time.timestamp()) * per_second for time in hours]).times == hours
    years = [date(year, 1, 1) for year in range(1960, 1975)]
    assert read_times([(day - date(1970, 1, 1)).days * 86_400 * per_second for day in years]).times == years


def test_offsets_make_instants_but_local_midnights_stay_days(read_times):
    midnights = ["2024-03-30T00:00:00+01:00", "2024-03-31T00:00:00+01:00", "2024-04-01T00:00:00+02:00"]
    assert read_times(midnights).times == [date(2024, 3, 30), date(2024, 3, 31), date(2024, 4, 1)]
    hours = read_times(["2024-10-27 02:00+0200", "2024-10-27 02:00+01", "2024-10-26 22:30:00.000-03:30"])
    assert hours.times == [datetime(2024, 10, 27, hour, tzinfo=UTC) for hour in (0, 1, 2)]
    with pytest.raises(InputError, match=r"input\.timezone"):
        read_times(["2024-10-27 02:00Z", "2024-10-27 03:00"])


def test_one_telling_date_settles_the_order_of_the_whole_column(read_times):
    assert read_times(["02/03/2024", "05/03/2024", "13/03/2024"]).times[0] == date(2024, 3, 2)
    assert read_times(["02/03/2024", "02/05/2024", "02/13/2024"]).times[0] == date(2024, 2, 3)


@pytest.mark.parametrize("pattern", ["01.{:02}.2024", "01/{:02}/2024", "{}/1/2024"])
def test_twelve_month_starts_are_not_twelve_days_of_january(read_times, pattern):
    series = read_times([pattern.format(month) for month in range(1, 13)])
    assert series.frequency == ["1mo"]
    assert "input.date_order" in series.notes


def test_an_order_that_nothing_settles_is_asked_for(read_times):
    texts = ["03/04/2024", "03/05/2024", "03/06/2024"]
    with pytest.raises(InputError, match=r"03 April 2024 or 04 March 2024.*input\.date_order"):
        read_times(texts)
    assert read_times(texts, date_order="mdy").frequency == ["1d"]
    assert read_times(texts, date_order="dmy").frequency == ["1mo"]


@pytest.mark.parametrize(
    "texts",
    [
        ["13/01/2024", "14/01/2024", "01/15/2024"],
        ["2023-02-27", "2023-02-28", "2023-02-29"],
        ["2021-W51", "2021-W52", "2021-W53"],
        ["2024-01", "2024-02", "2024"],
    ],
)
def test_a_time_that_does_not_fit_the_column_is_named(read_times, texts):
    with pytest.raises(InputError, match=f'Row 3 .*"{texts[2]}"'):
        read_times(texts)
    kept = read_times(texts, unreadable="drop")
    assert len(kept.times) == 2
    assert texts[2] in kept.notes


def test_a_spreadsheets_day_numbers_are_dates_under_such_a_name(read):
    assert read({"Date": [45362, 45363], "value": [1, 2]}, time="Date").times == DAYS[:2]
    assert '"excel" (input.time_format)' in read({"time": [45362, 45363], "value": [1, 2]}).notes


def test_day_numbers_that_all_start_or_end_a_month_are_a_spreadsheets_dates(read_times):
    assert read_times([45292, 45323, 45352, 45383]).times == [date(2024, month, 1) for month in (1, 2, 3, 4)]
    assert read_times([45291, 45322, 45351, 45382]).frequency == ["1mo"]
    assert read_times([45292, 45323, 45352, 45384]).times[0] == 45292


def test_placeholders_among_packed_dates(read_times):
    series = read_times([0, *range(20240301, 20240310), 99991231])
    assert series.times == [date(2024, 3, day) for day in range(1, 10)]
    assert "1 row that had no time" in series.notes
    assert "9999-12-31" in series.panel.messages[0]


@pytest.mark.parametrize(
    ("given", "time_format", "expected"),
    [
        ([202401, 202402], "number", [202401, 202402]),
        ([202401, 202402], "yyyyww", [date(2024, 1, 1), date(2024, 1, 8)]),
        ([202401, 202402], "%Y%m", MONTHS[2:]),
        ([45362, 45363], "excel", DAYS[:2]),
        ([19793, 19794], "epoch_days", DAYS[:2]),
        (["11|2024|03", "12|2024|03"], "%d|%Y|%m", DAYS[:2]),
    ],
)
def test_a_given_format_overrides_the_guess(read_times, given, time_format, expected):
    assert read_times(given, time_format=time_format).times == expected


def test_unknown_spellings_and_broken_patterns(read_times):
    with pytest.raises(InputError, match=r"spring.*input\.time_format"):
        read_times(["spring"])
    with pytest.raises(ConfigError, match=r"input\.time_format"):
        read_times(["2024 05"], time_format="%Y %H")


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"Day": [11, 12, 13], "Month": [3.0] * 3, "Year": [2024] * 3}, DAYS),
        ({"a": [2024] * 3, "b": ["Mar"] * 3, "c": ["11", "12", "13"]}, DAYS),
        ({"year": [2023, 2023, 2024, 2024], "period": ["M11", "M12", "M01", "M02"]}, MONTHS),
        ({"year": [2023, 2023, 2024], "quarter": [3, 4, 1]}, QUARTERS),
        ({"year": [2020, 2020, 2021], "week": [52, 53, 1]}, WEEKS),
        ({"year": [2024] * 3, "day_of_year": [71, 72, 73]}, DAYS),
        ({"date": [DAYS[2]] * 3, "time": [time.time() for time in HOURS]}, HOURS),
        ({"day": ["13.03.2024"] * 3, "hour": ["11:30", "12:30", "13:30"]}, HOURS),
        ({"date": [20240313] * 3, "hour": [11, 12, 13], "minute": [30] * 3}, HOURS),
    ],
)
def test_a_time_in_several_columns(read, parts, expected):
    assert read(parts | {"value": range(len(expected))}, time=list(parts)).times == expected


def test_parts_that_make_no_time_are_refused(read):
    with pytest.raises(ConfigError, match=r"input\.time"):
        read({"month": [1], "day": [1], "value": [1]}, time=["month", "day"])


def test_a_sampled_column_never_loses_its_times_of_day(read_times, monkeypatch):
    monkeypatch.setattr(times, "_SAMPLE_SIZE", 5)
    moments = [*pl.datetime_range(date(2020, 1, 1), date(2020, 12, 31), eager=True), HOURS[0]]
    assert read_times(moments).times == moments


def test_a_part_that_may_be_quarters_must_be_named(read):
    def first_two(name, count):
        frame = {"year": [2023] * count, name: range(1, count + 1), "value": range(count)}
        return [time.month for time in read(frame, time=["year", name]).times[:2]]

    with pytest.raises(InputError, match=r'"period".*quarter'):
        first_two("period", 4)
    assert (first_two("period", 5), first_two("month", 4), first_two("quarter", 4)) == ([1, 2], [1, 2], [1, 4])


def test_a_pattern_puts_two_digit_years_between_1950_and_2049(read_times):
    series = read_times(["50|01|01", "65|01|01", "99|01|01", "49|01|01"], time_format="%y|%m|%d", strays="keep")
    assert [time.year for time in series.times] == [1950, 1965, 1999, 2049]
