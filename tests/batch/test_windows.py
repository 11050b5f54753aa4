from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.batch.model_series import model_series
from knotwise.batch.windows import with_windows
from knotwise.config.loading import settings_from_keywords
from knotwise.exceptions import ConfigError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.source import from_frame

PARIS = ZoneInfo("Europe/Paris")


def every(step, first, last):
    return (pl.datetime_range if isinstance(first, datetime) else pl.date_range)(first, last, step, eager=True)


def spans(window, *calendars):
    """The times at which the window starts and ends in each series; None where it is not covered."""
    settings = settings_from_keywords({"growth": {"windows": [window]}})
    rows = [pl.DataFrame({"series_id": i, "time": times, "value": 1.0}) for i, times in enumerate(calendars)]
    source = from_frame(pl.concat(rows), settings.input)
    panel = clean(pl.concat(source.batches()), source.layout, settings.input)
    return [
        tuple(panel.calendars.times_at([i, i], own.windows[0][1:], "nearest").to_pylist()) if own.windows else None
        for i, own in enumerate(with_windows(panel, model_series(panel, settings), settings.growth.windows))
    ]


MONTHS = every("1mo", date(1999, 1, 1), date(2012, 6, 1))
MONTH_ENDS = MONTHS.dt.month_end()
DAYS = every("1d", date(2022, 1, 1), date(2024, 12, 31))
HOURS = every("1h", datetime(2024, 3, 20, tzinfo=PARIS), datetime(2024, 3, 31, 12, tzinfo=PARIS))
YEARS = pl.Series(range(1975, 2010))
UNEVEN = pl.Series([date(2020, 1, 1) + timedelta(days) for days in (0, 41, 173, 230, 399, 402, 617, 801, 830)])


@pytest.mark.parametrize(
    ("times", "window", "expected"),
    [
        (MONTHS, "all", (date(1999, 1, 1), date(2012, 6, 1))),
        (MONTHS, "1y", (date(2011, 6, 1), date(2012, 6, 1))),
        (MONTHS, "161mo", (date(1999, 1, 1), date(2012, 6, 1))),
        (MONTHS, "162mo", None),
        (MONTHS, "ytd", (date(2011, 12, 1), date(2012, 6, 1))),
        (MONTH_ENDS, "qtd", (date(2012, 3, 31), date(2012, 6, 30))),
        (MONTHS[:-2], "qtd", (date(2012, 3, 1), date(2012, 4, 1))),
        (MONTHS[-6:], "ytd", (date(2012, 1, 1), date(2012, 6, 1))),
        (DAYS.filter(DAYS.dt.day().is_between(3, 28)), "qtd", (date(2024, 9, 30), date(2024, 12, 28))),
        (DAYS[-100:], "ytd", None),
        (UNEVEN, "ytd", (UNEVEN[-3], UNEVEN[-1])),
        (YEARS, "ytd", None),
        (MONTHS, "1w", None),
        (MONTHS, "999999999y", None),
        (MONTHS, "2000..2009", (date(2000, 1, 1), date(2009, 12, 1))),
        (MONTHS, "2005..2005", (date(2005, 1, 1), date(2005, 12, 1))),
        (MONTHS, "2008-Q2..2009-03", (date(2008, 4, 1), date(2009, 3, 1))),
        (MONTHS, "2010-03-15..", (date(2010, 4, 1), date(2012, 6, 1))),
        (MONTHS, "..2000", (date(1999, 1, 1), date(2000, 12, 1))),
        (MONTHS, "1998..2009", None),
        (MONTHS, "2000..2012", None),
        (MONTH_ENDS, "1mo", (date(2012, 5, 31), date(2012, 6, 30))),
        (MONTH_ENDS, "1999..2009", (date(1999, 1, 31), date(2009, 12, 31))),
        (DAYS, "1y", (date(2023, 12, 31), date(2024, 12, 31))),
        (DAYS, "10mo", (date(2024, 2, 29), date(2024, 12, 31))),
        (DAYS, "2023-03-01..2023-03-31", (date(2023, 3, 1), date(2023, 3, 31))),
        (DAYS.filter(DAYS.dt.weekday() < 6), "1q", (date(2024, 9, 30), date(2024, 12, 31))),
        (DAYS.gather_every(7), "1y", (date(2023, 12, 30), date(2024, 12, 28))),
        (HOURS, "1d", (datetime(2024, 3, 30, 12, tzinfo=PARIS), HOURS[-1])),
        (HOURS, "24h", (datetime(2024, 3, 30, 11, tzinfo=PARIS), HOURS[-1])),
        (HOURS, "2024-03-21T06:00..2024-03-21", tuple(datetime(2024, 3, 21, h, tzinfo=PARIS) for h in (6, 23))),
        (YEARS, "1y", (2008, 2009)),
        (YEARS, "1975..2009", (1975, 2009)),
        (YEARS, "1990-01-01..1999-12-31", (1990, 1999)),
        (YEARS, "6mo", None),
        (YEARS.gather_every(5), "1y", None),
        (pl.Series(range(1, 50)), "1y", None),
        (pl.Series(range(-9, 50)), "-3..0", (-3, 0)),
        (pl.Series(np.arange(40) / 4), "2.5..", (2.5, 9.75)),
        (UNEVEN, "1y", (date(2021, 4, 10), date(2022, 4, 10))),
        (UNEVEN, "2021..2021", (UNEVEN[4], UNEVEN[6])),
        (UNEVEN, "2010..2021", None),
    ],
)
def test_a_window_is_found_on_the_series_own_calendar(times, window, expected):
    assert spans(window, times) == [expected]


@given(st.lists(st.integers(0, 700), min_size=1, max_size=4), st.integers(1, 30), st.sampled_from(["d", "w", "mo"]))
def test_a_duration_counts_back_from_each_series_last_day(cuts, size, unit):
    calendars = [DAYS.head(len(DAYS) - cut) for cut in cuts]
    starts = [own.dt.offset_by(f"-{size}{unit}")[-1] for own in calendars]
    expected = [(start, own[-1]) if start >= own[0] else None for start, own in zip(starts, calendars, strict=True)]
    assert spans(f"{size}{unit}", *calendars) == expected


@pytest.mark.parametrize(
    "window", ["", "last year", "12", "0y", "1.5y", "2000-2009", "2009..2000", "2020-13..", "1..2..3", "2020-02-30.."]
)
def test_an_unreadable_window_is_refused_with_the_accepted_forms(window):
    with pytest.raises(ConfigError, match=r'growth\.windows.*"all".*"1y".*"2000\.\.2009"'):
        settings_from_keywords({"growth": {"windows": ["all", window]}})


def test_dates_do_not_suit_plain_numbers():
    with pytest.raises(ConfigError, match=r"2020-03-01\.\..*growth\.windows.*plain numbers"):
        spans("2020-03-01..", pl.Series(range(1, 50)))
