"""A finished run, published or in memory: its manifest and its tables."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError, InputError
from knotwise.schema import TABLES, schema
from knotwise.store.folder import Folder
from knotwise.store.manifest import FORMAT_VERSION, read_manifest


@dataclass(frozen=True)
class Run:
    manifest: dict[str, Any]
    folder: Folder | None = None
    held: Mapping[str, pa.Table] = field(default_factory=dict, repr=False)
    """The tables of a run that was not written."""

    @cached_property
    def settings(self) -> Settings:
        return Settings.model_validate(self.manifest["settings"])

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(self.manifest["rows"])

    def scan(self, table: str) -> pl.LazyFrame:
        """A table that is newer than the run is empty."""
        if table not in self.tables:
            if table in TABLES and "scores" not in self.manifest:
                if TABLES[table].since > self.manifest["format_version"]:
                    return self._empty(table)
                raise ConfigError(f'This run has no {table} table. Add "{table}" to output.tables and run it again.')
            raise ConfigError(f"There is no table {table!r}. Choose from {', '.join(self.tables)}.")
        if self.folder is None:
            return pl.DataFrame(self.held[table]).lazy()
        paths = [self.folder.path_of(table, name) for name in self.manifest["files"][table]]
        if not (self.folder / table).holds(self.manifest["files"][table][0]):
            raise InputError(f"The table {table!r} is gone from {self.folder}. If the run was pruned, load the latest.")
        if self.folder.is_local:
            return pl.scan_parquet(paths, glob=False, hive_partitioning=False)
        import pyarrow.dataset

        return pl.scan_pyarrow_dataset(pyarrow.dataset.dataset(paths, filesystem=self.folder.filesystem))

    def _empty(self, table: str) -> pl.LazyFrame:
        known = self.scan("series").head(0).collect().to_arrow(compat_level=pl.CompatLevel.oldest()).schema
        ids = pa.schema([known.field(name) for name in self.manifest["ids"]])
        declared = schema(table, ids, known.field("last_time").type, ())
        return pl.DataFrame(declared.insert(0, known.field("run_id")).empty_table()).lazy()


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open an output folder's latest run, its `latest`, or one run. Later runs do not change what is returned."""
    given = Folder.at(path)
    try:
        for folder in (given, given / "latest"):
            if (manifest := read_manifest(folder)) is None:
                continue
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(f"{folder} was written by a newer knotwise, in a format unknown here. Upgrade.")
            output, name = folder.split()
            if name == "latest":
                lasting = output / "runs" / manifest["run_id"]
                if original := read_manifest(lasting):
                    return Run(original, lasting)
            return Run(manifest, folder)
    except OSError as error:
        raise InputError(f"Cannot read the run at {given}: {error}") from None
    raise InputError(f"There is no published run at {given}. Run `knotwise run` first, or correct the path.")
