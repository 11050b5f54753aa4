"""Small inputs for the tests of the further columns, and what the model is given of them."""

from datetime import date, timedelta

import polars as pl

from knotwise.batch import execution
from knotwise.batch.lengths import whole_series
from knotwise.batch.model_series import model_series
from knotwise.batch.reuse import series_digests
from knotwise.config.loading import settings_from_keywords
from knotwise.inputs.cleaning import clean
from knotwise.inputs.grouping import shown
from knotwise.inputs.source import from_frame, open_source

START = date(2024, 1, 1)


def day(number):
    return START + timedelta(days=number)


def daily(values, days=None, name="a", **columns):
    times = [day(number) for number in days or range(len(values))]
    return pl.DataFrame({"series_id": name, "time": times, "value": pl.Series(values, dtype=pl.Float64), **columns})


def since_1970(time):
    return (time - date(1970, 1, 1)).days


class Given:
    """What the model is given of an input, and what the `series` table will say of it."""

    def __init__(self, data, model=None, horizon=3, **keys):
        is_file = hasattr(data, "__fspath__")
        keys |= {"path": data} if is_file else {}
        settings = settings_from_keywords({"input": keys, "model": model or {}, "forecast": {"horizon": horizon}})
        source = open_source(settings.input) if is_file else from_frame(data, settings.input)
        source.prepare_for(settings.model)
        sorter = execution.read(source, None, None)
        [rows] = whole_series(sorter, source.layout, *sorter.series(), rows=10**9)
        self.settings, self.notes = settings, "\n".join(source.notes)
        self.panel = panel = clean(rows, source.layout, settings.input)
        names = [shown(key) for key in panel.keys]
        self.series = dict(zip(names, model_series(panel, settings), strict=True))
        self.messages = {name: panel.message(i, horizon) or "" for i, name in enumerate(names)}
        self.statuses = dict(zip(names, panel.statuses, strict=True))
        self.digests = dict(zip(names, series_digests(panel, horizon), strict=True))
        self.first, self.message = self.series[names[0]], self.messages[names[0]]
        self.terms = {term.name: term.values.tolist() for term in self.first.covariates}
