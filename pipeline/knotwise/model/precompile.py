"""Compile the kernels that some settings need before any series is timed, by fitting made-up series.

No list of kernels is kept. A kernel that these series do not reach is compiled when a real one does.
"""

from collections.abc import Iterator

import numpy as np

from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.model.analysis import summarise_series
from knotwise.model.numerics.jit.cache import build_digest, digest
from knotwise.model.numerics.jit.claims import claim
from knotwise.model.numerics.jit.dispatch import NotCompiled, only_loading
from knotwise.model.terms.series import Covariate, Dates, Holiday, Series, Window

_HORIZON = 12
_SIZES = ("max_knots", "margin", "min_segment", "grid_step", "bounds")
"""Settings that could rule out a made-up series, or make it slow."""

_done: set[tuple[str, bool]] = set()


def is_compiled(settings: Settings, *, any_data: bool = False) -> bool:
    """Found by trying, so it holds for this source, compiler and processor. It loads the kernels."""
    try:
        with only_loading():
            _fit(_modest(settings), any_data)
    except NotCompiled:
        return False
    return True


def precompile(settings: Settings, *, any_data: bool = False) -> None:
    """For an ordinary series, or with `any_data` for every kind.

    A process that comes second starts on a model without changes, which soon reaches the kernels after the search.
    """
    settings = _modest(settings)
    with claim(f"{build_digest(__name__)}/{digest(_key(settings))}") as is_first:
        if not is_first:
            _fit(_with(settings, knots=0, jumps=False, outliers=False), False)
        _fit(settings, any_data)


def _fit(settings: Settings, any_data: bool) -> None:
    if (key := (_key(settings), any_data)) not in _done:
        for series in _every_kind() if any_data else [_ordinary(120)]:
            summarise_series(series, settings)
        if any_data and settings.sampling.method == "auto" and settings.model.knots not in (0, 1):
            sampled = settings.sampling.model_copy(update={"method": "mcmc"})  # As a long series would be.
            summarise_series(_ordinary(120), settings.model_copy(update={"sampling": sampled}))
        _done.add(key)


def _key(settings: Settings) -> str:
    return settings.model_dump_json(include={"preset": True, "model": True, "sampling": True, "output": {"tables"}})


def _modest(settings: Settings) -> Settings:
    model = settings.model
    usual = {name: ModelSettings.model_fields[name].default for name in _SIZES}
    knots = model.knots if model.knots == "auto" else min(model.knots, 2 if settings.sampling.method == "exact" else 8)
    seasonality = model.seasonality if isinstance(model.seasonality, str) else (12.0,)
    sampling = settings.sampling.model_copy(update={"draws": min(settings.sampling.draws, 1000), "seed": 0})
    forecast = settings.forecast.model_copy(update={"horizon": _HORIZON})
    settings = settings.model_copy(update={"sampling": sampling, "forecast": forecast})
    return _with(settings, **usual, knots=knots, seasonality=seasonality)


def _with(settings: Settings, **model: object) -> Settings:
    return settings.model_copy(update={"model": settings.model.model_copy(update=model)})


def _ordinary(n: int, step: float = 30.4375, periods: tuple[float, ...] = (12.0,)) -> Series:
    """Two bends, a jump, a shock and a season, with a step of so many days."""
    t = np.arange(1.0, n + 1)
    line = 50 + 40 * (t + 2 * np.abs(t - n / 3) - np.abs(t - 2 * n / 3)) / n
    season = sum(3 * np.sin(2 * np.pi * t / period) for period in periods)
    values = line + 20 * (t > 0.8 * n) + 30 * (t == n // 2) + season + np.random.default_rng(0).normal(size=n)
    dates = Dates(10_957 + step * np.arange(n + _HORIZON), step)
    return Series("", t, values, periods, 365.25 / step, dates=dates, windows=(Window("all", 1.0, float(n)),))


def _every_kind() -> Iterator[Series]:
    rng = np.random.default_rng(0)
    yield (monthly := _ordinary(120))
    yield _ordinary(12, 365.25, ())
    yield _ordinary(6, 365.25, ())
    yield _ordinary(7, 365.25, ())._replace(values=np.array([1.0, 2.01, 3.0, 4.02, 3.0, 2.01, 1.0]))
    yield (daily := _ordinary(120, 1.0, (7.0,)))
    yield (long := _ordinary(800, 1.0, (7.0, 365.25)))
    yield long._replace(values=long.values + np.random.default_rng(1).normal(size=800).cumsum())
    t, values, ahead = monthly.positions, monthly.values, np.arange(120 + _HORIZON)
    for other in (
        np.full(120, 1.0),
        np.repeat([10.0, 11.5, 11.2, 13.0, 12.1, 14.0], 20),
        np.exp(values / 10),
        np.cumsum(rng.normal(size=120)),
        np.cumsum(np.cumsum(rng.normal(size=120))),
        values + 10 * (t > 60) * rng.normal(size=120),
        rng.poisson(values / 40).astype(float),
        rng.poisson(values**2).astype(float),
        values * (rng.random(120) < 0.3),
        values * (t > 30),
    ):
        yield monthly._replace(values=other)
    yield daily._replace(values=daily.values * (daily.positions % 7 > 1))
    yield daily._replace(holidays=(Holiday("", np.arange(10_600, 11_500, 30)),))
    yield monthly._replace(positions=np.append(t[:60], t[60:] + 7), dates=None)
    yield monthly._replace(positions=np.append(1, t[1:] + rng.uniform(0, 0.5, 119)), dates=None, periods=())
    yield monthly._replace(fixed_knots=(40.0,), fixed_jumps=(90.0,))
    yield monthly._replace(weights=rng.uniform(1, 2, 120))
    yield monthly._replace(standard_errors=rng.uniform(1, 2, 120))
    yield monthly._replace(values=np.rint(values), exposure=1 + ahead / 100)
    yield monthly._replace(covariates=(Covariate("", "regressor", np.cos(ahead)),))
