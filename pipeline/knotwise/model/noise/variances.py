"""How the noise's size differs from one step to the next."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats

_NEIGHBOURS = 3


class Variances(NamedTuple):
    """In units of σ², for each step."""

    innovation: Floats
    """Multiplies the variance of the noise model's disturbances, so its effect can last."""
    additive: Floats
    """Of independent noise that affects its own step alone."""

    @classmethod
    def constant(cls, length: int) -> "Variances":
        return cls(np.ones(length), np.zeros(length))

    @classmethod
    def from_totals(cls, totals: Floats) -> "Variances":
        """What a step has above the median of its neighbours is additive, so that an imprecise value moves no level.

        Under independent noise the split makes no difference, and the fit is weighted least squares.
        """
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(totals, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
        innovation = np.minimum(totals, np.sort(windows, axis=1)[:, _NEIGHBOURS])
        return cls(innovation, totals - innovation)

    @property
    def totals(self) -> Floats:
        return self.innovation + self.additive
