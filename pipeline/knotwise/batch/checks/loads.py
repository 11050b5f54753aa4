"""What the checks know of a load: every id, and the clean values of a random sample of its series."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Ints
from knotwise.batch.external_sort import ExternalSort, unpack_rows
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.cleaning import clean
from knotwise.inputs.databases.addresses import without_passwords_in_sql
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.grouping import keys_of
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.source import Source
from knotwise.inputs.totals.groups import ALL
from knotwise.store.output import Output
from knotwise.store.parts import read_part, write_part

_FILE = "last_good_load.parquet"
SAMPLE_SERIES = (100, 500)
"""The least that are wanted, which put a share within about ±10 points, and the most."""
SAMPLE_ROWS = (50_000, 2_000_000)
"""The rows that are taken anyway, and the most that are taken to reach the least number of series."""

log = logging.getLogger("knotwise")


@dataclass(frozen=True)
class GoodLoad:
    """The last load that passed or was accepted."""

    keys: pl.Series
    observations: pl.DataFrame
    """`key`, `tick` and `value` of its sample, in order of time within a series."""


@dataclass(frozen=True)
class Load:
    """Tonight's. Totals are left out, since they only repeat their members."""

    keys: pl.Series
    rows: pl.DataFrame
    """Those of its own sample and of the last good load's, as they were read."""
    panel: Panel
    """The same, clean."""
    panel_keys: pl.Series
    in_own_sample: Bools

    @property
    def axis(self) -> Axis:
        return Axis(self.panel.times.type)

    @cached_property
    def observations(self) -> pl.DataFrame:
        keys = self.panel_keys.gather(self.panel.owners)
        return pl.DataFrame({"key": keys, "tick": as_numbers(self.panel.times), "value": self.panel.values})


def sample_load(source: Source, sorter: ExternalSort, good: GoodLoad | None) -> Load:
    ids, lengths = sorter.series()
    if source.settings.totals:
        is_member = ids.select(pl.all_horizontal(pl.all() != ALL)).to_series().to_numpy()
        ids, lengths = ids.filter(is_member), lengths[is_member]
    keys = keys_of(ids)
    is_taken = is_own = _sampled(lengths)
    if good is not None:
        is_taken = is_own | keys.is_in(good.observations["key"].unique().implode()).to_numpy()
    rows = unpack_rows(sorter.rows_of(ids.filter(is_taken)), source.layout.ids.names)
    # Zeros for absent rows would take unbounded room, and were not loaded.
    panel = clean(rows, source.layout, source.settings.model_copy(update={"absent": "missing"}))
    return Load(keys, rows, panel, keys.filter(is_taken), is_own[is_taken])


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
    return GoodLoad(rows.filter(pl.col("tick").is_null())["key"], rows.drop_nulls("tick"))


def write_good_load(load: Load, output: Output, settings: InputSettings, run_id: str) -> None:
    """A row for each id, without a tick, and then the sample. The run is published by now, so a failure only warns."""
    sample = load.observations.filter(load.in_own_sample[load.panel.owners])
    table = pl.concat([load.keys.to_frame("key"), sample], how="diagonal").to_arrow()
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
