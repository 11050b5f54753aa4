"""What the checks know of a load: every id, and the clean values of a random sample of its series."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats, Ints
from knotwise.batch.external_sort import ExternalSort, unpack_rows
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.cleaning import clean
from knotwise.inputs.databases.addresses import without_passwords_in_sql
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.grouping import keys_of
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.runs import Runs
from knotwise.inputs.source import Source
from knotwise.inputs.totals.groups import ALL
from knotwise.store.output import Output
from knotwise.store.parts import read_part, write_part

_FILE = "last_good_load.parquet"
SAMPLE_SERIES = (50, 500)
"""The least that are wanted, which give a share of a fifth a standard error of 6 points, and the most."""
SAMPLE_ROWS = (50_000, 2_000_000)
"""The rows that are taken anyway, and the most that are taken to reach the least number of series."""

log = logging.getLogger("knotwise")


class Sample(NamedTuple):
    """Some series' observations, end to end."""

    runs: Runs
    ticks: Floats
    values: Floats

    def keeping(self, series: Bools) -> "Sample":
        rows = self.runs.spread(series)
        return Sample(Runs(self.runs.lengths[series]), self.ticks[rows], self.values[rows])


@dataclass(frozen=True)
class GoodLoad:
    """The last load that passed or was accepted."""

    keys: pl.Series
    sampled: pl.Series
    """The keys of `sample`, whose series all have observations."""
    sample: Sample


class Pairs(NamedTuple):
    """The series of the last good load's sample that are usable tonight, in the same order on both nights."""

    series: Ints
    """Their places in tonight's panel."""
    then: Sample
    now: Sample


@dataclass(frozen=True)
class Load:
    """Tonight's. Totals are left out, since they only repeat their members."""

    keys: pl.Series
    rows: pl.DataFrame
    """Those of its own sample and of the last good load's, as they were read."""
    panel: Panel
    """The same, clean."""
    is_sampled: Bools
    is_taken: Bools
    """For each key, whether it is in this load's own sample, and whether it is in `panel`."""

    @property
    def panel_keys(self) -> pl.Series:
        return self.keys.filter(self.is_taken)

    @property
    def axis(self) -> Axis:
        return Axis(self.panel.times.type)

    @cached_property
    def sample(self) -> Sample:
        return Sample(Runs(np.diff(self.panel.offsets)), as_numbers(self.panel.times), self.panel.values)

    def paired_with(self, good: GoodLoad) -> Pairs:
        """Ids may sort otherwise than they did, if their type has changed."""
        runs, ticks, values = self.sample
        usable = {key: series for series, key in enumerate(self.panel_keys) if runs.lengths[series]}
        places = np.array([usable.get(key, -1) for key in good.sampled], np.int64)
        series = places[places >= 0]
        now = Runs(runs.lengths[series])
        rows = np.arange(now.offsets[-1]) + now.spread(runs.offsets[series] - now.offsets[:-1])
        return Pairs(series, good.sample.keeping(places >= 0), Sample(now, ticks[rows], values[rows]))


def sample_load(source: Source, sorter: ExternalSort, good: GoodLoad | None) -> Load:
    ids, lengths = sorter.series()
    if source.settings.totals:
        is_member = ids.select(pl.all_horizontal(pl.all() != ALL)).to_series().to_numpy()
        ids, lengths = ids.filter(is_member), lengths[is_member]
    keys = keys_of(ids)
    is_taken = is_own = _sampled(lengths)
    if good is not None:
        is_taken = is_own | keys.is_in(good.sampled.implode()).to_numpy()
    rows = unpack_rows(sorter.rows_of(ids.filter(is_taken)), source.layout.ids.names)
    # Zeros for absent rows would take unbounded room, and were not loaded.
    panel = clean(rows, source.layout, source.settings.model_copy(update={"absent": "missing"}))
    return Load(keys, rows, panel, is_own, is_taken)


def read_good_load(output: Output, settings: InputSettings) -> GoodLoad | None:
    """None before the first run, and once the `[input]` section has changed."""
    if output.latest_run() is None:
        return None
    try:
        table = read_part(output.state, _FILE)
    except FileNotFoundError:
        return None
    except (OSError, pa.ArrowException) as error:
        log.warning(f"This load is compared with no other, as {_FILE} in {output.state} is unreadable: {error}")
        return None
    if table.schema.metadata != _stamp(settings):
        return None
    rows = pl.DataFrame(table)
    ids, observed = rows.drop_nulls("key"), rows.drop_nulls("tick")
    sampled = ids.filter(pl.col("length") > 0)
    sample = Sample(Runs(sampled["length"].to_numpy()), observed["tick"].to_numpy(), observed["value"].to_numpy())
    return GoodLoad(ids["key"], sampled["key"], sample)


def write_good_load(load: Load, output: Output, settings: InputSettings, run_id: str) -> None:
    """A row for each id, and then the sample's rows. The run is published by now, so a failure only warns."""
    runs, ticks, values = load.sample.keeping(load.is_sampled[load.is_taken])
    lengths = np.zeros(len(load.keys), np.int64)
    lengths[load.is_sampled] = runs.lengths
    parts = pl.DataFrame({"key": load.keys, "length": lengths}), pl.DataFrame({"tick": ticks, "value": values})
    table = pl.concat(parts, how="diagonal").to_arrow()
    try:
        write_part(output.state, _FILE, table.replace_schema_metadata(_stamp(settings)), run_id)
        output.state.sync(_FILE)
    except OSError as error:
        log.warning(f"The next load will be compared with an older one, as {output.state} cannot be written: {error}")


def _sampled(lengths: Ints) -> Bools:
    order = np.random.default_rng(0).permutation(len(lengths))[: SAMPLE_SERIES[1]]
    cheap, affordable = np.searchsorted(lengths[order].cumsum(), SAMPLE_ROWS, side="right")
    is_sampled = np.zeros(len(lengths), bool)
    is_sampled[order[: max(cheap, min(affordable, SAMPLE_SERIES[0]), 1)]] = True
    return is_sampled


def _stamp(settings: InputSettings) -> dict[bytes, bytes]:
    """Neither a new password nor a key that a later version adds changes it."""
    given = settings.model_dump(mode="json", exclude_defaults=True)
    given |= {"path": without_secrets(settings.path or ""), "query": without_passwords_in_sql(settings.query or "")}
    return {b"input": hashlib.sha256(ascii(sorted(given.items())).encode()).hexdigest().encode()}
