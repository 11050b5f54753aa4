"""The groups that a panel's ids, attributes and totals make, and the narrowest that holds some series."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from knotwise.arrays import Bools, Ints
from knotwise.batch.hierarchy.structure import Hierarchy, codes_of
from knotwise.batch.incidents.scan import Partition
from knotwise.inputs.totals.groups import ALL


class Group(NamedTuple):
    name: str
    columns: tuple[int, ...]
    """Those in which its series agree."""
    example: int
    """One of its series."""


class Groups:
    def __init__(self, ids: pa.Table, attributes: pa.Table, hierarchy: Hierarchy, usable: Bools) -> None:
        self.hierarchy = hierarchy
        self._names = [*ids.column_names, *attributes.column_names]
        coded = [codes_of(column) for column in (*ids.columns, *attributes.columns)]
        self.codes = np.array([codes for codes, _ in coded], np.int64).reshape(len(coded), len(usable))
        self._values = [values for _, values in coded]
        self._counted = usable & ~hierarchy.is_total
        self._sizes = [np.bincount(codes[~hierarchy.is_total], minlength=len(values)) for codes, values in coded]
        self._by_value = [
            np.argsort(np.where(hierarchy.is_total, len(usable), each), kind="stable") for each in self.codes
        ]
        self._starts = [np.append(0, sizes.cumsum()) for sizes in self._sizes]

    def partitions(self, series: Ints, among: Bools) -> list[Partition]:
        """For alerts of these series: the whole of `among`, and its groups by each column and each grouping."""
        everyone = [np.zeros(len(among), np.int64), *self.codes, *(self.hierarchy.owners + 1)]
        return [
            Partition(each[series], np.bincount(each[among & self._counted], minlength=each.max() + 1))
            for each in everyone
        ]

    def narrowest(self, series: Ints) -> Group:
        """Named by as few columns as will do, and by ids before attributes. The series must not be totals."""
        example = int(series[0])
        own = self.codes[:, example]
        shared = np.flatnonzero((self.codes[:, series] == own[:, None]).all(axis=1)).tolist()
        shared = [column for column in shared if self._values[column][int(own[column])] is not None]
        chosen, inside = [], None
        for column in sorted(shared, key=lambda column: self._sizes[column][own[column]]):
            if inside is None:
                left = self._by_value[column][slice(*self._starts[column][own[column] : own[column] + 2])]
            else:
                left = inside[self.codes[column, inside] == own[column]]
            if len(left) < (self._sizes[column].sum() if inside is None else len(inside)):
                chosen.append(column)
                inside = left
        columns = tuple(sorted(chosen or shared[:1] * int(self._counted.sum() == 1)))
        name = ", ".join(f"{self._names[column]}={self._values[column][int(own[column])]}" for column in columns)
        return Group(name or ALL, columns, example)

    def holds(self, group: Group, series: Ints) -> bool:
        return all((self.codes[column, series] == self.codes[column, group.example]).all() for column in group.columns)
