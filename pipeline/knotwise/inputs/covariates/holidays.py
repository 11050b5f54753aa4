"""Public holidays by name, from the `holidays` package."""

import re
import warnings
from collections import defaultdict
from datetime import date
from functools import cache, lru_cache

import numpy as np

from knotwise.arrays import Ints
from knotwise.inputs.calendars.axis import DAY

_MARGIN_DAYS = 366
_DAY_ZERO = date(1970, 1, 1).toordinal()
_VARYING = re.compile(r" \(estimated\)|, estimated(?=\))|(?<=substituted) from [^)]+")
"""The parts of a name that would make one holiday another from year to year."""


def holidays_between(codes: tuple[str, ...], start: float, end: float) -> tuple[tuple[str, Ints], ...]:
    """Each name with its days since 1970, from a year before one tick of the local clock to a year after another."""
    return _between(codes, int(start // DAY) - _MARGIN_DAYS, int(end // DAY) + _MARGIN_DAYS)


@lru_cache(maxsize=256)
def _between(codes: tuple[str, ...], first: int, last: int) -> tuple[tuple[str, Ints], ...]:
    first_year, last_year = np.array([first, last], "datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
    days: dict[str, set[int]] = defaultdict(set)
    for code in codes:
        known = _years_known(code)
        for year in range(max(first_year, known.start), min(last_year + 1, known.stop)):
            for name, day in _of_year(code, year):
                if first <= day <= last:
                    days[name].add(day)
    return tuple((name, np.array(sorted(days[name]), np.int64)) for name in sorted(days))


@cache
def _years_known(code: str) -> range:
    import holidays

    calendar = holidays.country_holidays(code.partition("-")[0])
    return range(calendar.start_year, calendar.end_year + 1)


@cache
def _of_year(code: str, year: int) -> list[tuple[str, int]]:
    import holidays

    country, _, region = code.partition("-")
    # Without a language, the package would follow the machine's locale.
    own = holidays.country_holidays(country).default_language or ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of each year for which a lunar calendar is not tabulated.
        calendar = holidays.country_holidays(
            country, subdiv=region or None, years=year, language=own if own.startswith("en") else "en_US"
        )
    return [
        (_VARYING.sub("", name), day.toordinal() - _DAY_ZERO)
        for day in list(calendar)
        for name in calendar.get_list(day)
    ]
