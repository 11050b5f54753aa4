"""Public holidays by name, weekends and make-up workdays, from the `holidays` package."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.inputs.calendars.axis import DAY, EARLIEST, LATEST

if TYPE_CHECKING:
    from holidays import HolidayBase

_MARGIN_DAYS = 366
_DAY_ZERO = date(1970, 1, 1).toordinal()
_VARYING = re.compile(r" \(estimated\)|, estimated(?=\))|(?<=substituted) from [^)]+")
"""The parts of a name that would make one holiday another from year to year."""
_FURTHER = {"CA": ("government", "{}"), "UA": ("workday", "{} (working day)")}
"""The package's categories that hold national holidays too, and how to name those. Canada's federal ones are not every
province's, and Ukraine's have been working days under martial law."""


def holidays_between(codes: tuple[str, ...], start: float, end: float) -> tuple[tuple[str, Ints], ...]:
    """Each name with its days since 1970, from a year before one tick of the local clock to a year after another."""
    return _between(codes, int(start // DAY) - _MARGIN_DAYS, int(end // DAY) + _MARGIN_DAYS)


def unknown_years(codes: tuple[str, ...], start: float, end: float) -> list[str]:
    """A note for each code that has no holidays in some year between two ticks."""
    notes = []
    for code in codes:
        if years := _years_without(code, *_years_of(np.array([start, end - 1]) // DAY).tolist()):
            span = f"{years[0]}" if len(years) == 1 else f"{len(years):,} years from {years[0]} to {years[-1]}"
            notes.append(f"no holidays are known for {code} in {span}")
    return notes


def workdays_at(code: str, ticks: Floats) -> Bools:
    """False on the weekend that the country had at each tick, but for its make-up workdays. Holidays do not count."""
    days = (ticks.clip(EARLIEST, LATEST) // DAY).astype(np.int64)
    first, last = _years_of(np.array([days.min(), days.max()])).tolist()
    table = np.concatenate([_workdays_of_year(code, year) for year in range(first, last + 1)])
    return np.asarray(table[days - (date(first, 1, 1).toordinal() - _DAY_ZERO)])


def _years_of(days: Floats | Ints) -> Ints:
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


@lru_cache(maxsize=256)
def _between(codes: tuple[str, ...], first: int, last: int) -> tuple[tuple[str, Ints], ...]:
    first_year, last_year = _years_of(np.array([first, last])).tolist()
    days: dict[str, set[int]] = defaultdict(set)
    for code in codes:
        known = _years_known(code)
        for year in range(max(first_year, known.start), min(last_year + 1, known.stop)):
            for name, day in _of_year(code, year):
                if first <= day <= last:
                    days[name].add(day)
    return tuple((name, np.array(sorted(days[name]), np.int64)) for name in sorted(days))


@lru_cache(maxsize=256)
def _years_without(code: str, first: int, last: int) -> list[int]:
    return [year for year in range(first, last + 1) if year not in _years_known(code) or not _of_year(code, year)]


@cache
def _years_known(code: str) -> range:
    calendar = _calendar(code, ())
    return range(calendar.start_year, calendar.end_year + 1)


@cache
def _of_year(code: str, year: int) -> list[tuple[str, int]]:
    """A country without a region also has the days that most of its regions keep, such as Easter Monday in Britain."""
    national = _calendar(code, [year])
    names = {day: national.get_list(day) for day in national}
    if code in _FURTHER:
        category, pattern = _FURTHER[code]
        further = _calendar(code, [year], category)
        names = {day: [pattern.format(name) for name in further.get_list(day)] for day in further} | names
    regions = () if "-" in code else national.subdivisions
    regional: dict[date, list[str]] = defaultdict(list)
    for asked, region in enumerate(regions):
        if 2 * (max(map(len, regional.values()), default=0) + len(regions) - asked) <= len(regions):
            break  # No day can still reach a majority.
        calendar = _calendar(f"{code}-{region}", [year])
        for day in calendar.keys() - names.keys():
            regional[day].append(calendar.get_list(day)[0])
    for day, given in regional.items():
        if 2 * len(given) > len(regions):
            names[day] = [Counter(given).most_common(1)[0][0]]
    return [(_VARYING.sub("", name), day.toordinal() - _DAY_ZERO) for day, own in names.items() for name in own]


@cache
def _workdays_of_year(code: str, year: int) -> Bools:
    calendar = _calendar(code, range(year - 1, year + 2))  # A day off in January may be made up in December.
    days = (date(year, 1, 1) + timedelta(offset) for offset in range(date(year, 12, 31).timetuple().tm_yday))
    return np.array([day in calendar.weekend_workdays or not calendar.is_weekend(day) for day in days])


def _calendar(code: str, years: Iterable[int], category: str | None = None) -> "HolidayBase":
    import holidays

    country, _, region = code.partition("-")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of each year for which a lunar calendar is not tabulated.
        return holidays.country_holidays(
            country, subdiv=region or None, years=years, expand=False, language=_english(country), categories=category
        )


@cache
def _english(country: str) -> str:
    """Without a language, the package would follow the machine's locale."""
    import holidays

    own = holidays.country_holidays(country).default_language or ""
    return own if own.startswith("en") else "en_US"
