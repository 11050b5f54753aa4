"""From the rows of some series, in any order and with any faults, to a panel that can be fitted."""

from knotwise.inputs.cleaning.observations import MAX_OBSERVATIONS, MAX_SPAN
from knotwise.inputs.cleaning.stages import clean

__all__ = ["MAX_OBSERVATIONS", "MAX_SPAN", "clean"]
