import polars as pl
import pytest

from knotwise.config.input import InputSettings
from knotwise.inputs.cleaning import clean
from knotwise.inputs.source import from_frame, open_source
from tests.inputs.frames import Given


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


@pytest.fixture(scope="session")
def given():
    """Reads a path or a frame, with `[input]` keys as keywords."""
    return Given
