"""Where the chains are, or have been."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL, SIZE, TRANSFORM
from knotwise.model.numerics.compiler import inlined
from knotwise.model.terms.candidates import KINDS

State = Any
"""A record of `FIELDS`. Kernels read and write its fields as attributes."""
FIELDS = np.dtype(
    [
        ("model", np.int64),
        ("transform", np.int64),
        ("sizes", np.int64, KINDS),  # Each kind's place on the grid of g. It means nothing while the count is 0.
        ("counts", np.int64, KINDS),
        ("n_changes", np.int64),
        ("score", np.float64),  # The log posterior.
    ]
)


class States(NamedTuple):
    fields: NDArray[Any]
    changes: Ints
    """For each state, a row that begins with its chosen candidates in time order."""

    @property
    def size(self) -> int:
        return len(self.fields)

    def take(self, rows: Ints) -> "States":
        return States(self.fields.take(rows), self.changes.take(rows, axis=0))

    def join(self, other: "States") -> "States":
        fields = np.concatenate([self.fields.view(np.int64), other.fields.view(np.int64)]).view(FIELDS)  # Far quicker.
        return States(fields, np.concatenate([self.changes, other.changes]))

    def listed(self) -> tuple[Ints, Ints, Ints]:
        """Every change of every state: the state, the change's place in its row, and the candidate."""
        counts = self.fields["n_changes"]
        owners, slots = np.nonzero(np.arange(counts.max()) < counts[:, None])
        return owners, slots, self.changes[owners, slots]

    def as_rows(self) -> Ints:
        """In the layout of `WeightedSample`."""
        rows, fields = np.empty((self.size, CHOSEN + self.changes.shape[1]), np.int64), self.fields
        rows[:, MODEL], rows[:, TRANSFORM] = fields["model"], fields["transform"]
        rows[:, SIZE:COUNT], rows[:, COUNT:CHOSEN] = fields["sizes"] * (fields["counts"] > 0), fields["counts"]
        rows[:, CHOSEN:] = self.changes
        return rows


def new_states(count: int, capacity: int) -> States:
    return States(np.zeros(count, FIELDS), np.zeros((count, capacity + 1), np.int64))


@inlined
def insert(changes: Ints, count: int, new: int) -> None:
    """Among the first `count`, which are in time order and stay so."""
    while count > 0 and changes[count - 1] > new:
        changes[count] = changes[count - 1]
        count -= 1
    changes[count] = new
