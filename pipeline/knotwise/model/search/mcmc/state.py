"""Where the chains are, or have been."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL, SIZE, TRANSFORM
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.search.mcmc.elimination import loops_are_short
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

    def visits(self, n_candidates: int) -> Ints:
        """How many of the states have each candidate."""
        visits = np.zeros(n_candidates, np.int64)
        _count_visits(self, visits)
        return visits

    def as_rows(self) -> Ints:
        """In the layout of `WeightedSample`."""
        rows = np.zeros((self.size, CHOSEN + self.changes.shape[1]), np.int64)
        _write_rows(self, rows)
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


@leaf
def _count_visits(states: States, visits: Ints) -> None:
    loops_are_short()
    for row in range(len(states.fields)):
        for i in range(states.fields[row].n_changes):
            visits[states.changes[row, i]] += 1


@leaf
def _write_rows(states: States, rows: Ints) -> None:
    loops_are_short()
    for row in range(len(rows)):
        state = states.fields[row]
        rows[row, MODEL], rows[row, TRANSFORM] = state.model, state.transform
        for kind in range(KINDS):
            rows[row, SIZE + kind] = state.sizes[kind] * (state.counts[kind] > 0)
            rows[row, COUNT + kind] = state.counts[kind]
        for i in range(state.n_changes):
            rows[row, CHOSEN + i] = states.changes[row, i]
