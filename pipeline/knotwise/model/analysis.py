"""The model's entry point: a series and the settings in, a `Summary` of named arrays out."""

import logging

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.fit.inference import infer
from knotwise.model.fit.screening import screen
from knotwise.model.results.constant import constant_rows
from knotwise.model.results.overview import posterior_rows
from knotwise.model.terms.series import Declined, Series
from knotwise.summary import Summary


def summarise_series(series: Series, settings: Settings) -> Summary:
    """Never raises: a series that cannot be fitted gets a status, and the cause as a note."""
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
