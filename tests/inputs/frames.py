"""Small inputs for the tests of the further columns."""

from datetime import date, timedelta

import polars as pl

START = date(2024, 1, 1)


def day(number):
    return START + timedelta(days=number)


def daily(values, days=None, name="a", **columns):
    times = [day(number) for number in days or range(len(values))]
    return pl.DataFrame({"series_id": name, "time": times, "value": pl.Series(values, dtype=pl.Float64), **columns})


def since_1970(time):
    return (time - date(1970, 1, 1)).days
