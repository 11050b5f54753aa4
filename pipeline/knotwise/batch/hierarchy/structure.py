"""Which series are totals, and which are their members, as their ids say."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Ints
from knotwise.inputs.grouping import id_frame
from knotwise.inputs.runs import Runs
from knotwise.inputs.totals.groups import ALL


@dataclass(frozen=True)
class Hierarchy:
    """Series are numbered in the panel's order. A member is an input series, and never another total."""

    is_total: Bools
    owners: Ints
    """Shape (groupings, series): each member's total in that grouping, and −1 where it has none."""

    @classmethod
    def of(cls, ids: pa.Table) -> "Hierarchy":
        frame = id_frame(ids, ids.num_columns)
        summed = frame.select(pl.all().eq_missing(ALL))
        is_total = np.asarray(summed.to_numpy().any(axis=1))
        numbered, owners = frame.with_columns(total=pl.int_range(pl.len(), dtype=pl.Int64)), []
        for pattern in summed.filter(is_total).unique(maintain_order=True).iter_rows():
            totals = numbered.filter((summed.to_numpy() == pattern).all(axis=1))
            sought = frame.with_columns(
                pl.lit(ALL).alias(name) for name, is_summed in zip(frame.columns, pattern, strict=True) if is_summed
            )
            found = sought.join(totals, on=frame.columns, how="left", nulls_equal=True, maintain_order="left")
            owners.append(np.where(is_total, -1, found["total"].fill_null(-1).to_numpy()))
        return cls(is_total, np.array(owners, np.int64).reshape(-1, len(frame)))

    @classmethod
    def flat(cls, count: int) -> "Hierarchy":
        return cls(np.zeros(count, bool), np.empty((0, count), np.int64))

    @property
    def sizes(self) -> Ints:
        """How many members each series has."""
        return self._by_total[0].lengths

    def members_of(self, total: int) -> Ints:
        runs, members = self._by_total
        return members[runs.rows(total)]

    def pairs(self, totals: Ints) -> tuple[Ints, Ints]:
        """A place in `totals` and a member, for every member of each, in that order."""
        runs, members = self._by_total
        chosen = Runs(runs.lengths[totals])
        return chosen.series, members[
            np.arange(chosen.offsets[-1]) + chosen.spread(runs.offsets[totals] - chosen.offsets[:-1])
        ]

    @cached_property
    def _by_total(self) -> tuple[Runs, Ints]:
        groupings, members = np.nonzero(self.owners >= 0)
        totals = self.owners[groupings, members]
        return Runs(np.bincount(totals, minlength=len(self.is_total))), members[np.argsort(totals, kind="stable")]


def codes_of(column: pa.ChunkedArray) -> tuple[Ints, pl.Series]:
    """Each series' place among the distinct values of an id or attribute, and those values as text. Null is one."""
    texts = pl.Series(column).cast(pl.String)
    values = texts.unique().sort(nulls_last=True)
    codes = texts.cast(pl.Enum(values.drop_nulls())).to_physical().cast(pl.Int64)
    return codes.fill_null(len(values) - 1).to_numpy(), values
