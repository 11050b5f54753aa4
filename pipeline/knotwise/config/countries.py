"""Codes for the countries and regions that the `holidays` package knows, which is imported only when asked for."""

import difflib
from functools import cache, lru_cache


@lru_cache(maxsize=1024)
def country_code(written: str) -> str:
    """As `US` or `NZ-AUK`, from ISO 3166 codes in any letter case. Raises a `ValueError` that suggests the nearest."""
    country, _, region = written.strip().replace("_", "-").partition("-")
    codes, names = _countries()
    if country.upper() not in codes:
        known = codes | names
        near = difflib.get_close_matches(country.upper(), known, 1, cutoff=0.5)
        advice = f'did you mean "{known[near[0]]}" ({_name_of(known[near[0]])})?' if near else 'give one such as "US"'
        raise ValueError(f'"{written}" is not the code of a country with known holidays; {advice}')
    code = codes[country.upper()]
    if not region:
        return code
    regions = _regions(code)
    if region.upper() in regions:
        return f"{code}-{regions[region.upper()]}"
    # Short codes all resemble each other: ES-M is nearer to Melilla's than to Madrid's.
    near = difflib.get_close_matches(region.upper(), regions, 1) if len(region) > 2 else []
    alike = sorted({own for name, own in regions.items() if name[0] == region[0].upper()})
    options = [_region_name(code, own) for own in ([regions[near[0]]] if near else alike)]
    advice = f"did you mean {' or '.join(options)}?" if options else f'give "{code}" alone'
    raise ValueError(f'"{written}" is not a region of {_name_of(code)} with known holidays; {advice}')


@cache
def _countries() -> tuple[dict[str, str], dict[str, str]]:
    """The two-letter code for each code, and for each name."""
    from holidays.registry import COUNTRIES

    codes = {alias: entry[1] for entry in COUNTRIES.values() for alias in entry[1:] if alias.isupper()}
    return codes, {name.replace("_", " ").upper(): entry[1] for name, entry in COUNTRIES.items()}


def _name_of(code: str) -> str:
    return next(name.title() for name, own in _countries()[1].items() if own == code)


def _region_name(code: str, region: str) -> str:
    import holidays

    names = [name for name, own in holidays.country_holidays(code).subdivisions_aliases.items() if own == region]
    return f'"{code}-{region}"' + (f" ({max(names, key=len)})" if names else "")


def _regions(code: str) -> dict[str, str]:
    import holidays

    calendar = holidays.country_holidays(code)
    regions = {**calendar.subdivisions_aliases, **{region: region for region in calendar.subdivisions}}
    return {written.upper(): region for written, region in regions.items()}
