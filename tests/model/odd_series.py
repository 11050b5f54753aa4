"""Seeded panels for property tests: ordinary series with changes, and odd ones under odd combinations of keys."""

from typing import NamedTuple

import numpy as np
import polars as pl

import knotwise

STEPS = {"number": None, "year": ("Y", 1, 1), "month": ("M", 1, 12), "week": ("D", 7, 52), "day": ("D", 1, 7)}
"""NumPy's unit, how many of it make a step, and the steps in a cycle."""


class Panel(NamedTuple):
    rows: pl.DataFrame
    """Beside what is fitted, `noise`: how far chance alone moved each value."""
    settings: dict
    stories: list[str]
    """How each series was made."""

    def fit(self):
        return knotwise.fit(self.rows.drop("noise"), run={"workers": 1}, **self.settings)


def _pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def _some(rng, chance, **choices):
    return {key: _pick(rng, values) for key, values in choices.items() if rng.random() < chance}


def _times(step, places, last):
    """All series end together, since one that ends early has stopped and gets no other alert."""
    places = places - last + 330
    if STEPS[step] is None:
        return places
    unit, count, _ = STEPS[step]
    return (np.datetime64("1690" if unit == "Y" else "1995-01-02", unit) + count * places).astype("datetime64[D]")


def _course(rng, t):
    """A name, and a level near 1. Half of the changes are recent."""
    n = len(t)
    at = t[rng.integers(n // 3, n - 1) if rng.random() < 0.5 else -rng.integers(2, max(min(n // 3, 25), 3))]
    courses = {
        "flat": np.ones(n),
        "line": 1 + rng.uniform(-0.7, 1.5) * t / t[-1],
        "growth": np.exp(rng.uniform(-2, 2) * t / t[-1]),
        "bend": 1 + 0.3 * t / t[-1] + _pick(rng, (-0.8, -0.4, 0.5, 2)) * np.maximum(t - at, 0) / (t[-1] - at),
        "step": np.where(t >= at, _pick(rng, (0.2, 0.6, 1.3, 3)), 1.0),
        "spell": np.where((t >= at - max(n // 8, 2)) & (t < at), _pick(rng, (0.3, 1.8)), 1.0),
        "walk": np.exp(0.04 * rng.normal(size=n).cumsum()),
        "plateau": 1.9 / (1 + np.exp(-8 * (t / t[-1] - 0.4))),
    }
    return (name := _pick(rng, courses)), courses[name]


def _season(rng, t, step):
    period = STEPS[step][2] if STEPS[step] else 1
    shape = np.exp(0.25 * np.sin(2 * np.pi * np.arange(period) / period + rng.uniform(0, 6)))
    return (shape / shape.mean())[t % period] if rng.random() < 0.5 else np.ones(len(t))


def _observe(rng, means, kind):
    if kind == "counts":
        return rng.poisson(means).astype(float)
    if kind == "bursty":
        return rng.poisson(means * rng.gamma(0.3, 1 / 0.3, len(means))).astype(float)
    if kind == "trials":
        trials = rng.integers(2, 12, len(means))
        return 100 * rng.binomial(trials, np.clip(means / 100, 0.02, 0.98)) / trials
    size = _pick(rng, (0.01, 0.05, 0.15))
    if kind == "factor":
        return means * np.exp(size * rng.normal(size=len(means)))
    return means + size * np.abs(means).mean() * rng.normal(size=len(means))


def _mishap(rng, values):
    """Changes the values in place, and names what it did."""
    n, name = len(values), _pick(rng, ("spike", "wild last", "zero last", "zeros", "launch", "stop", "backlog", "dip"))
    at, length = rng.integers(n), rng.integers(1, max(n // 4, 2))
    if name in ("spike", "wild last"):
        values[at if name == "spike" else -1] += _pick(rng, (3, 30, 1000)) * np.abs(values).mean()
    elif name == "dip":
        values[_pick(rng, (at, -1))] *= 0.01
    elif name == "backlog":
        end = min(at + length, n - 1)
        values[end], values[at:end] = values[at : end + 1].sum(), 0
    else:
        where = {"zero last": -1, "zeros": rng.random(n) < 0.3, "launch": slice(length), "stop": slice(-length, None)}
        values[where[name]] = 0
    return name


def ordinary_panel(seed, count=4):
    rng, parts, stories = np.random.default_rng([1, seed]), [], []
    step = _pick(rng, STEPS)
    for i in range(count):
        t = 1 + np.arange(rng.integers(24, 330 if step == "day" else 130))
        t = t[(rng.random(len(t)) > 0.1) | (t < 4)] if rng.random() < 0.2 else t
        (name, level), kind = _course(rng, t), _pick(rng, ("factor", "factor", "added", "counts", "signed"))
        means = level * _season(rng, t, step) * (_pick(rng, (3, 20)) if kind == "counts" else 10 ** rng.uniform(-1, 6))
        values = _observe(rng, means, kind)
        noise = values - means
        values -= (kind == "signed") * 1.1 * means.mean()
        if step == "day" and kind != "signed" and rng.random() < 0.2:
            values[t % 7 == rng.integers(7)], name = 0, f"{name}, closed a day a week"
        stories.append(f"{name}, {kind}" + (f", {_mishap(rng, values)}" if rng.random() < 0.15 else ""))
        parts.append(pl.DataFrame({"series_id": i, "time": _times(step, t, t[-1]), "value": values, "noise": noise}))
    model = _some(
        rng,
        0.15,
        knots=[0, 1, 2],
        max_knots=[1, 3],
        transform=["none", "log"],
        seasonality=["none"],
        jumps=[False],
        outliers=[False],
        variance=["constant"],
        family=["gaussian"],
        zeros=["keep"],
    )
    settings = {
        "model": model | _some(rng, 0.3 * (step == "day"), holidays=["US"]),
        "phases": _some(rng, 0.15, max=[3, 20]),
        "alerts": _some(rng, 0.2, kinds=[["bend", "jump", "stopped", "outlier"], ["jump"]], lookback_steps=[8, 40]),
        "output": _some(rng, 0.2, level=[0.9, 0.99]),
        "sampling": {"draws": 200, "seed": seed},
    }
    return Panel(pl.concat(parts), settings, stories)


def odd_panel(seed, count=6):
    rng, parts, stories = np.random.default_rng([2, seed]), [], []
    step, bounds = _pick(rng, STEPS), _pick(rng, (None, None, (0, 100)))
    keys = _some(rng, 0.25, exposure=["exposure"], regressors=[["price"]])
    keys |= _pick(rng, ({}, {}, {}, {"weight": "weight"}, {"standard_error": "standard_error"}))
    horizon = _pick(rng, (1, 12, 12, 30))
    for i in range(count):
        n = rng.integers(3, 16) if rng.random() < 0.6 else rng.integers(16, 90)
        t = rng.choice([1, 2, 9], n, p=_pick(rng, ([1, 0, 0], [1, 0, 0], [0.8, 0.15, 0.05]))).cumsum()
        t[1:] += 40 * (rng.random() < 0.05)
        name, level = _course(rng, t)
        kind = _pick(rng, ("factor", "added", "counts", "bursty", "trials" if bounds else "signed"))
        size = _pick(rng, (0.4, 3, 30)) if kind in ("counts", "bursty") else _pick(rng, (4, 50, 96))
        size *= 1 if bounds or kind in ("counts", "bursty") else 10.0 ** _pick(rng, (-6, 0, 0, 9))
        columns = {
            "exposure": _pick(rng, (1, 1e5)) * np.exp(_pick(rng, (0.02, 0.5)) * rng.normal(size=n + horizon)),
            "price": _pick(rng, (0.03, 20)) * np.exp(0.1 * rng.normal(size=n + horizon)),
            "weight": np.exp(_pick(rng, (0.3, 2)) * rng.normal(size=n + horizon)),
            "standard_error": 0.05 * size * np.exp(_pick(rng, (0.1, 1)) * rng.normal(size=n + horizon)),
        }
        means = size * level * _season(rng, t, step)
        for key, column, power in (("exposure", "exposure", 1), ("regressors", "price", -2)):
            means *= (columns[column][:n] / columns[column].mean()) ** (power * (key in keys))
        values = _observe(rng, means, kind)
        noise = values - means
        values -= (kind == "signed") * 1.1 * means.mean()
        mishaps = [_mishap(rng, values) for _ in range(rng.choice(3, p=[0.4, 0.45, 0.15]))]
        values = np.rint(values) if kind in ("counts", "bursty") else values
        if bounds:
            noise, values = noise * (means < bounds[1]) * (values < bounds[1]), values.clip(*bounds)
        stories.append(", ".join([name, kind, *mishaps]))
        ahead = horizon * bool(keys.keys() & {"exposure", "regressors"})
        places = np.append(t, t[-1] + 1 + np.arange(ahead))
        columns = {key: each[: len(places)] for key, each in columns.items()}
        columns |= {key: [*each, *[None] * ahead] for key, each in (("value", values), ("noise", noise))}
        parts.append(pl.DataFrame({"series_id": i, "time": _times(step, places, t[-1]), **columns}))
    frequency = {"number": "1", "year": "1y", "month": "1mo", "week": "1w", "day": "1d"}[step]
    model = _some(rng, 0.08, transform=["none", "log"], family=["gaussian", "count"], zeros=["keep"], knots=[0, 1])
    settings = {
        "input": keys | {"frequency": frequency},
        "model": model | ({"bounds": bounds} if bounds else {}),
        "forecast": {"horizon": horizon},
        "alerts": _some(rng, 0.3, kinds=[["bend", "jump", "stopped", "outlier"]]),
        "sampling": {"draws": 400, "seed": seed},
    }
    return Panel(pl.concat(parts), settings, stories)
