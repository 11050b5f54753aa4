import polars as pl
import pytest

from knotwise.batch import execution
from knotwise.batch.lengths import whole_series
from knotwise.batch.model_series import model_series
from knotwise.batch.reuse import series_digests
from knotwise.config.input import InputSettings
from knotwise.config.loading import settings_from_keywords
from knotwise.inputs.cleaning import clean
from knotwise.inputs.grouping import shown
from knotwise.inputs.source import from_frame, open_source


class Reading:
    """An input, read and cleaned, as plain Python values."""

    def __init__(self, data, **keys):
        is_file = isinstance(data, str) or hasattr(data, "__fspath__")
        settings = InputSettings(path=str(data) if is_file else None, **keys)
        self.source = open_source(settings) if is_file else from_frame(data, settings)
        self.panel = panel = clean(pl.concat(self.source.batches()), self.source.layout, settings)
        self.notes = "\n".join(self.source.notes)
        self.times, self.values = panel.times.to_pylist(), panel.values.tolist()
        self.positions, self.frequency = panel.positions.tolist(), panel.calendars.frequency

    def entries(self):
        """Everything that a fit depends on, by series."""
        panel = self.panel
        rows = [slice(start, end) for start, end in zip(panel.offsets, panel.offsets[1:], strict=False)]
        return {
            key: (self.times[own], self.positions[own], self.values[own], frequency, status)
            for key, own, frequency, status in zip(panel.keys, rows, self.frequency, panel.statuses, strict=True)
        }

    def at(self, *positions, rounding="nearest"):
        return self.panel.calendars.times_at([0] * len(positions), list(positions), rounding).to_pylist()

    def ahead(self, count):
        return self.at(*(self.positions[-1] + step for step in range(1, count + 1)))


@pytest.fixture(scope="session")
def read():
    """Reads a path or a frame, with `[input]` keys as keywords."""
    return Reading


@pytest.fixture(scope="session")
def read_times():
    """Reads one series with these times."""

    def read_one(times, values=None, **keys):
        values = pl.Series(range(1, len(times) + 1) if values is None else values, dtype=pl.Float64)
        return Reading(pl.DataFrame({"time": times, "value": values}), **keys)

    return read_one


@pytest.fixture
def read_text(tmp_path):
    """Reads a file with this text, or these bytes."""

    def write_and_read(content, name="data.csv", **keys):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Reading(tmp_path / name, **keys)

    return write_and_read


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


@pytest.fixture(scope="session")
def given():
    """Reads a path or a frame, with `[input]` keys as keywords."""
    return Given
