"""The model's entry point: series and the settings in, a `Summary` of named arrays for each out."""

import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.fit.inference import inference
from knotwise.model.fit.screening import screen
from knotwise.model.results.constant import constant_rows
from knotwise.model.results.forecasts import PATHS
from knotwise.model.results.overview import posterior_rows
from knotwise.model.stages import Staged, together
from knotwise.model.terms.series import Declined, Series
from knotwise.summary import Summary

_GROUP_STEPS, _GROUP_DRAWS = 5000, 32_000
"""The most observations and future steps, and the most draws, of the series that go through the stages together."""
_KEPT_BYTES = 30 << 20
"""Once it has freed a block so large, glibc keeps smaller ones for reuse rather than mapping them afresh."""


def summarise_series(series: Series, settings: Settings) -> Summary:
    return next(summarise_all([series], settings))


def summarise_all(
    every: Sequence[Series], settings: Settings, on_series: Callable[[int], None] = lambda i: None
) -> Iterator[Summary]:
    """Never raises: a series that cannot be fitted gets a status, and the cause as a note.

    `on_series` is told the number of the series that is about to be worked on.
    """
    np.empty(_KEPT_BYTES, np.uint8)
    start = 0
    while start < len(every):
        stop, steps = start + 1, _steps(every[start], settings)
        while stop < min(len(every), start + _GROUP_DRAWS // settings.sampling.draws):
            if (steps := steps + _steps(every[stop], settings)) > _GROUP_STEPS:
                break
            stop += 1
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is published as null.
            works = [_with_paths(series, settings) for series in every[start:stop]]
            summaries = together(works, lambda i, start=start: on_series(start + i))  # type: ignore[misc]
        yield from summaries
        start = stop


def _steps(series: Series, settings: Settings) -> int:
    return len(series.values) + max(series.reach, settings.forecast.horizon) * max(settings.sampling.draws // 1000, 1)


def _with_paths(series: Series, settings: Settings) -> Staged[Summary]:
    if not series.reach:
        return (yield from _summarise(series, settings))
    horizon = settings.forecast.horizon
    forecast = settings.forecast.model_copy(update={"horizon": max(series.reach, horizon)})
    summary = yield from _summarise(series, settings.model_copy(update={"forecast": forecast}))
    if "forecasts" not in (columns := summary.columns):
        return summary
    paths = np.asarray(columns["forecasts"].pop(PATHS)).T
    columns["forecasts"] = {key: np.asarray(each)[..., :horizon] for key, each in columns["forecasts"].items()}
    if "draws" in columns:
        kept = ~np.isin(columns["draws"]["name"], [f"forecast_{h + 1}" for h in range(horizon, len(paths))])
        columns["draws"] = {key: np.asarray(each)[kept] for key, each in columns["draws"].items()}
    return summary._replace(paths=paths)


def _summarise(series: Series, settings: Settings) -> Staged[Summary]:
    try:
        if screened := screen(series.values, settings):
            status, cause = screened
            return Summary(status, [cause], constant_rows(series, settings) if status == "constant" else {})
        posterior = yield from inference(series, settings)
        return Summary("ok", posterior.notes, (yield from posterior_rows(posterior, settings)))
    except Declined as declined:
        return Summary(declined.status, [str(declined)], {})
    except Exception as error:
        logging.getLogger("knotwise").debug("Series %r failed", series.key, exc_info=True)
        return Summary("failed", [f"{type(error).__name__}: {error}"], {})
