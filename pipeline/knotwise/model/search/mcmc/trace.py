"""The records that are kept of the chains, in bounded memory."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.search.mcmc.chains import Records
from knotwise.model.search.mcmc.diagnostics import BATCHES_PER_CHAIN

_KEPT_WHOLE = 400
_BURN_IN = 0.2


class Trace:
    """`states` and `scores` have the axes of `Records`, and a whole number of batches."""

    def __init__(self, records: Records, most: int) -> None:
        self._states, self._scores, self._most = records.states, records.scores, most
        self.thinning = 1
        """How many sweeps now lie between records."""

    def __len__(self) -> int:
        return len(self._scores[0])

    def extend(self, records: Records) -> None:
        self._states = np.concatenate([self._states, records.states], axis=1)
        self._scores = np.concatenate([self._scores, records.scores], axis=1)
        if len(self) >= 2 * self._most:
            self._states, self._scores, self.thinning = self._states[:, 1::2], self._scores[:, 1::2], 2 * self.thinning

    def settled(self) -> tuple[Ints, Floats]:
        """Chains that needed long may have been slow to find their way too, so their start is left out."""
        kept = whole_batches(len(self) * (1 - _BURN_IN) if len(self) > _KEPT_WHOLE else len(self))
        return np.ascontiguousarray(self._states[:, -kept:]), np.ascontiguousarray(self._scores[:, -kept:])


def whole_batches(records: float) -> int:
    return int(records) // BATCHES_PER_CHAIN * BATCHES_PER_CHAIN
