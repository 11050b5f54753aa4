"""The model's entry point: a series and the settings in, a `Summary` of named arrays out."""

import logging

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.fit.inference import infer
from knotwise.model.fit.screening import screen
from knotwise.model.results.constant import constant_rows
from knotwise.model.results.forecasts import PATHS
from knotwise.model.results.overview import posterior_rows
from knotwise.model.terms.series import Declined, Series
from knotwise.summary import Summary


def summarise_series(series: Series, settings: Settings) -> Summary:
    """Never raises: a series that cannot be fitted gets a status, and the cause as a note."""
    if not series.reach:
        return _summarise(series, settings)
    horizon = settings.forecast.horizon
    forecast = settings.forecast.model_copy(update={"horizon": max(series.reach, horizon)})
    summary = _summarise(series, settings.model_copy(update={"forecast": forecast}))
    if "forecasts" not in (columns := summary.columns):
        return summary
    paths = np.asarray(columns["forecasts"].pop(PATHS)).T
    columns["forecasts"] = {key: np.asarray(each)[..., :horizon] for key, each in columns["forecasts"].items()}
    if "draws" in columns:
        kept = ~np.isin(columns["draws"]["name"], [f"forecast_{h + 1}" for h in range(horizon, len(paths))])
        columns["draws"] = {key: np.asarray(each)[kept] for key, each in columns["draws"].items()}
    return summary._replace(paths=paths)


def _summarise(series: Series, settings: Settings) -> Summary:
    try:
        if screened := screen(series.values, settings):
            status, cause = screened
            return Summary(status, [cause], constant_rows(series, settings) if status == "constant" else {})
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is published as null.
            posterior = infer(series, settings)
            return Summary("ok", posterior.notes, posterior_rows(posterior, settings))
    except Declined as declined:
        return Summary(declined.status, [str(declined)], {})
    except Exception as error:
        logging.getLogger("knotwise").debug("Series %r failed", series.key, exc_info=True)
        return Summary("failed", [f"{type(error).__name__}: {error}"], {})
