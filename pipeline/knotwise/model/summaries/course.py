"""Where a level was heading, from its own past."""

import numpy as np

from knotwise.arrays import Floats

_MEMORIES = 1, 3
"""In lookbacks."""


def course_slope(positions: Floats, level: Floats, lookback: int) -> tuple[float, float]:
    """The slope at the end of a level without jumps, and the steps over which it fades.

    It is the gentler of a recent slope and a longer one, and zero if they differ in sign: a short, steep stretch says
    little of where the level would have gone, and nor does a pace that it has lost.
    """
    starts = positions.searchsorted(positions[-1] - lookback * np.array(_MEMORIES)).clip(max=len(positions) - 2)
    recent, longer = (level[-1] - level[starts]) / np.maximum(positions[-1] - positions[starts], 1.0)
    slope = min(recent, longer, key=abs) if recent * longer > 0 else 0.0
    return float(slope), float(positions[-1] - positions[0] + 1)


def usual_move(level: Floats, steps: int) -> float:
    """A robust standard deviation of its moves over so many observations. Beyond a third of its length, a walk's."""
    lag = min(steps, len(level) // 3)
    if lag < 1:
        return 0.0
    moves = level[lag:] - level[:-lag]
    return float(np.median(np.abs(moves - np.median(moves))) / 0.6745 * np.sqrt(steps / lag))
