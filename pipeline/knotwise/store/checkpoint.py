"""The finished chunks of one run, complete or not."""

from dataclasses import dataclass

import pyarrow as pa

from knotwise.store.folder import Folder
from knotwise.store.parts import part_name


@dataclass(frozen=True)
class Checkpoint:
    """Where one run's chunks are kept."""

    tables: Folder
    state: Folder
    cache_key: str
    drafts: frozenset[str] = frozenset()
    """The tables whose chunks are not what is published. The cache key covers them."""

    @property
    def commit_records(self) -> Folder:
        return self.state / "commits" / self.cache_key

    def folder_of(self, table: str) -> Folder:
        """A chunk's alerts are only candidates, so like the drafts they are kept out of the published tables."""
        if table in self.drafts:
            return self.state / "drafts" / table
        return self.state / "candidates" if table == "alerts" else self.tables / table

    def commit(self, number: int, commit_record: bytes, tables: list[str]) -> None:
        """Make a chunk's files durable, and only then record that it is finished."""
        for table in tables:
            self.folder_of(table).sync(part_name(number))
        self.commit_records.write(f"{number:05d}.arrow", commit_record)

    def commit_record(self, number: int) -> pa.Table:
        return pa.ipc.open_stream(self.commit_records.read(f"{number:05d}.arrow")).read_all()
