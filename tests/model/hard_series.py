"""A seeded series of each hard kind. Each maker gives the times, the values, their means and how many are to come."""

from datetime import date

import holidays
import numpy as np
import polars as pl

from tests.model.panels import days, months

MAKERS = {}


def _maker(function):
    MAKERS[function.__name__] = function
    return function


def hard_panel(name, seeds):
    """In the columns that `hard_cases.outcomes` takes."""
    parts = []
    for seed in seeds:
        times, values, expected, horizon = MAKERS[name](np.random.default_rng([seed, *name.encode()]))
        columns = {"time": times, "value": values * 1.0, "expected": expected * np.ones(len(times))}
        parts.append(pl.DataFrame({"series_id": seed, **columns, "future": np.arange(len(times))[::-1] < horizon}))
    return pl.concat(parts)


def _weeks(length):
    return np.datetime64("2020-01-06") + 7 * np.arange(length)


def _week(rng, length):
    """Factors from a Monday on, whose mean is 1."""
    shape = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75]) * np.exp(0.05 * rng.normal(size=7))
    return np.resize(shape / shape.mean(), length)


def _wave(rng, length, period, size):
    return 1 + size * np.sin(2 * np.pi * (np.arange(length) / period + rng.random()))


def _noisy(rng, means, size):
    return means * np.exp(size * rng.normal(size=len(means)) - size**2 / 2)


@_maker
def seasonal_item(rng):
    """Sold for a third of each year, and last seen some seven weeks before its fourth season."""
    times, start = _weeks(189), rng.integers(90, 110)
    day = (times - times.astype("datetime64[Y]")).astype(int)
    means = rng.uniform(80, 300) * np.sin(np.pi * np.clip((day - start) / 120, 0, 1)) ** 2
    return times, rng.poisson(_noisy(rng, means, 0.1)), means, 26


@_maker
def stock_outs(rng):
    """Six have ended, and the seventh is eight days old."""
    means = rng.uniform(15, 35) * _week(rng, 476)
    for start in 30 + 62 * np.arange(6) + rng.integers(0, 20, 6):
        means[start : start + rng.integers(8, 17)] = 0
    means[440:452] = 0
    return days(476), rng.poisson(means), means, 28


@_maker
def batch_dump(rng):
    """The last value holds those of the days before it."""
    means, missed = rng.uniform(150, 600) * _week(rng, 294), rng.integers(4, 8)
    values = np.rint(_noisy(rng, means, 0.07))
    values[279], values[279 - missed : 279] = values[279 - missed : 280].sum(), 0
    return days(294), values, means, 14


@_maker
def relaunch(rng):
    means = np.full(162, 100.0)
    means[rng.integers(3, 6) : 150 - rng.integers(3, 5)] = 0
    return days(162), rng.poisson(_noisy(rng, means, 0.08)), means, 12


@_maker
def timetable(rng):
    """Two or three a day, which are seldom cancelled. One of the last was."""
    planned = rng.integers(2, 4)
    values = rng.binomial(planned, 0.97, 264)
    values[249 - rng.integers(2)] = planned - 1
    return days(264), values, 0.97 * planned, 14


@_maker
def early_row(rng):
    times = days(240)[np.r_[rng.integers(60), 198:240]]
    return times, _noisy(rng, np.full(43, 70.0), 0.11), 70.0, 12


@_maker
def covid_history(rng):
    """A collapse that took two years to mend, and ended nearly three years ago."""
    t = np.arange(120)
    lost = np.interp(t, [49, 51, 55, 60, 66, 76], [0, rng.uniform(0.8, 0.95), 0.65, 0.75, 0.45, 0])
    means = 3000 * np.exp(0.004 * t) * _wave(rng, 120, 12, 0.22) * (1 - lost)
    return months(120), _noisy(rng, means, 0.04), means, 12


@_maker
def second_autumn(rng):
    """A yearly wave, seen for a year and three quarters, which is on its way down."""
    t = np.arange(700)
    means = (
        350
        * (1 - rng.uniform(0.25, 0.4) * np.cos(2 * np.pi * (t - rng.uniform(-10, 30)) / 365.25))
        * _week(rng, len(t))
    )
    return days(len(t)), _noisy(rng, means, 0.06), means, 60


@_maker
def weekend_fades(rng):
    """Weekends halved six weeks ago."""
    t = np.arange(504)
    means = 800 * _week(rng, 504) * np.where((t % 7 > 4) & (t >= 448), rng.uniform(0.4, 0.55), 1)
    return days(504), _noisy(rng, means, 0.06), means, 14


@_maker
def spring_festival(rng):
    """A dip of three weeks around a feast that moves. The next begins within the horizon."""
    times = np.arange(np.datetime64("2019-08-05"), np.datetime64("2024-03-04"))
    named = holidays.country_holidays("CN", years=range(2020, 2025), language="en_US")
    feasts = [min(day for day in named.get_named("Spring Festival") if day.year == year) for year in range(2020, 2025)]
    apart = np.abs((times[:, None] - np.array(feasts, "datetime64[D]")).astype(int) - 3).min(axis=1)
    means = 900 * _week(rng, len(times)) * (1 - rng.uniform(0.6, 0.8) * np.exp(-((apart / 7) ** 2)))
    return times, _noisy(rng, means, 0.06), means, 35


@_maker
def fiscal_445(rng):
    """Each year begins on the Sunday nearest to 1 February, and a 53rd week joins its last period."""
    firsts = [date(year, 2, 1).toordinal() for year in range(2016, 2024)]
    starts = 7 * np.rint(np.array(firsts) / 7).astype(int)
    edges = np.append((starts[:-1, None] + 7 * np.cumsum([0, *[4, 4, 5] * 4][:-1])).ravel(), starts[-1])
    means = 40 * np.diff(edges) * np.exp(0.003 * np.arange(84)) * _wave(rng, 84, 12, 0.08)
    return np.array([*map(date.fromordinal, edges[:-1])], "datetime64[D]"), _noisy(rng, means, 0.025), means, 12


@_maker
def closed_sundays(rng):
    t = np.arange(378)
    means = (200 + rng.uniform(0.9, 1.3) * np.maximum(t - 180, 0)) * _week(rng, 378) * (t % 7 < 6)
    return days(378), _noisy(rng, means, 0.07), means, 14


@_maker
def launch(rng):
    means = rng.uniform(30, 70) * (np.arange(150) >= rng.integers(70, 95))
    return _weeks(150), rng.poisson(means), means, 12


@_maker
def discontinued(rng):
    means = 150 * _wave(rng, 84, 12, 0.35) * (np.arange(84) < rng.integers(60, 64))
    return months(84), rng.poisson(_noisy(rng, means, 0.06)), means, 12


@_maker
def intermittent(rng):
    return _weeks(180), (rng.random(180) < 0.2) * (1 + rng.poisson(2, 180)), 0.6, 12


@_maker
def variance_up(rng):
    sd = np.where(np.arange(172) < rng.integers(130, 140), 5.0, 25.0)
    return days(172), 250 + sd * rng.normal(size=172), 250.0, 12


@_maker
def step_prices(rng):
    moves = np.bincount(rng.choice(np.arange(5, 140), 11, replace=False), rng.normal(0.04, 0.05, 11), 162)
    prices = np.round(12 * np.exp(moves.cumsum()), 2)
    return _weeks(162), prices, prices, 12


@_maker
def bounded_rate(rng):
    """It has nearly reached 100."""
    odds = 0.5 * np.exp(rng.uniform(0.085, 0.095) * np.arange(60))
    return months(60), 100 / (1 + 1 / _noisy(rng, odds, 0.08)), 100 / (1 + 1 / odds), 12


@_maker
def cumulative(rng):
    return days(140), 300 + rng.poisson(7, 140).cumsum(), 300 + 7 * np.arange(1, 141), 12


@_maker
def late_reports(rng):
    values = _noisy(rng, np.full(130, 900.0), 0.04)
    values[114:118] *= [0.95, 0.85, 0.7, 0.45]
    return _weeks(130), np.rint(values), 900.0, 12


@_maker
def hourly_two_cycles(rng):
    """The horizon is a weekend, whose days have one peak where the others have two."""
    t = np.arange(840)
    peaks = [np.exp(-((t % 24 - hour) ** 2) / width) for hour, width in ((7.5, 3), (18, 5), (13, 18))]
    means = 35 + np.where(t // 24 % 7 > 4, 110 * peaks[2], 190 * peaks[0] + 160 * peaks[1])
    return (np.datetime64("2024-03-04T00") + t).astype("datetime64[ms]"), _noisy(rng, means, 0.06), means, 48


@_maker
def month_turn(rng):
    times = days(742)
    turns = (times - 1).astype("datetime64[M]") != (times + 1).astype("datetime64[M]")
    means = 300 * _week(rng, len(times)) * np.where(turns, 1.55, 1)
    return times, _noisy(rng, means, 0.05), means, 31


@_maker
def season_drifts(rng):
    t = np.arange(132)
    means = 400 + (35 + 0.6 * t) * np.sin(2 * np.pi * (0.99 * t / 12 + rng.random()))
    return months(132), means + 8 * rng.normal(size=132), means, 12
