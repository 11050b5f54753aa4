"""Real downloads, byte for byte, and real panels."""

import numpy as np
import polars as pl
import pytest

from knotwise.exceptions import InputError

INSEE = (
    "Nombre de défaillances d'entreprises par date de jugement - Données brutes - Normandie - "
    "Hébergement et restauration"
)
TRENDS = {"id": [], "time": "Month", "value": "league of legends: (United States)"}


@pytest.fixture
def published(read, reference_data):
    return lambda name, **keys: read(reference_data / "as_published" / f"{name}.csv", **keys)


@pytest.mark.parametrize(
    ("name", "keys", "lengths", "dropped", "frequency"),
    [
        ("fred_brent", {"id": [], "time": "DATE", "value": "DCOILBRENTEU"}, [7963], 221, "weekday"),
        ("eurostat_exchange_rates", {"id": "CURRENCY", "time": "TIME", "value": "Value"}, [247, 295], 48, "1mo"),
        ("noaa_co2", {"id": [], "time": ["year", "month", "day"], "value": ["smoothed", "trend"]}, [3813] * 2, 0, "1d"),
        ("google_trends", TRENDS | {"replace": ["<1=0.5"]}, [219], 0, "1mo"),
        ("insee_failures", {"id": [], "time": "Libellé", "value": INSEE}, [122], 0, "3mo"),
        ("gistemp", {"id": [], "time": "Year", "value": "J-D"}, [142], 1, "1y"),
    ],
)
def test_downloads(published, name, keys, lengths, dropped, frequency):
    reading = published(name, **keys)
    assert np.diff(reading.panel.offsets).tolist() == lengths
    assert (reading.panel.n_dropped.sum(), set(reading.frequency)) == (dropped, {frequency})
    assert ("Skipped 2 rows" in reading.notes) == (name == "insee_failures")


def test_the_world_bank(published):
    lengths = np.diff(published("worldbank_gdp", id="Country Code", layout="wide").panel.offsets)
    assert (len(lengths), (lengths == 0).sum(), lengths.sum()) == (264, 52, 9531)


def test_a_censored_value_is_asked_about(published):
    with pytest.raises(InputError, match=r'Row 4 .*"<1".*input\.replace'):
        published("google_trends", **TRENDS)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"time": ["year", "month"], "value": "Verbraucherpreisindex"}, "header spread over several rows"),
        ({"time": ["1991", "Januar"], "value": "60,5"}, "written only where it changes"),
        ({"layout": "wide"}, "has no times"),
    ],
)
def test_a_printed_table_is_refused_rather_than_half_read(published, keys, cause):
    with pytest.raises(InputError, match=cause):
        published("destatis_prices", id=[], **keys)


def test_every_panel_comes_through_whole_and_on_its_calendar(read, reference_data):
    paths = sorted((reference_data / "panels").glob("*.parquet"))
    assert paths
    for path in paths:
        panel, rows = read(path).panel, pl.read_parquet(path).sort("series_id", "time")
        assert np.array_equal(panel.values, rows["value"])
        assert pl.Series(panel.times).equals(rows["time"])
        assert set(panel.statuses) == {None}
        assert all(message.startswith("kept ") for message in filter(None, panel.messages))
        series = np.repeat(np.arange(len(panel)), np.diff(panel.offsets))
        assert panel.calendars.times_at(series, panel.positions, "nearest") == panel.times
