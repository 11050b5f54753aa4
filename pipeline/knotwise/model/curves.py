"""Read one draw's trend at any place."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.candidates import JUMP
from knotwise.model.compiler import inlined, kernel
from knotwise.model.draws import Draws


@inlined
def level_at(draws: Draws, positions: Floats, d: int, place: float) -> float:
    """With the jumps so far."""
    level = draws.intercept[d] + draws.slopes[0, d] * place
    for i in range(draws.n_knots[d]):
        level += (draws.slopes[i + 1, d] - draws.slopes[i, d]) * max(place - draws.knots[i, d], 0.0)
    for i in range(len(draws.shock_kind)):
        if draws.shock_kind[i, d] == JUMP and positions[draws.shock_at[i, d]] <= place:
            level += draws.shock_size[i, d]
    return float(level)


@inlined
def average_slope(draws: Draws, d: int, start: float, stop: float) -> float:
    """Without jumps. Exactly a segment's slope where there is no knot in between."""
    total, reached = 0.0, start
    for i in range(draws.n_knots[d] + 1):
        end = min(draws.knots[i, d], stop) if i < draws.n_knots[d] else stop
        if reached == start and end == stop:
            return float(draws.slopes[i, d])
        if end > reached:
            total, reached = total + draws.slopes[i, d] * (end - reached), end
    return float(total / (stop - start))


@kernel
def trend_at(draws: Draws, positions: Floats, places: Floats) -> Floats:
    """Shape (places, draws)."""
    levels = np.empty((len(places), len(draws.sigma)))
    for i in range(len(places)):
        for d in range(len(draws.sigma)):
            levels[i, d] = level_at(draws, positions, d, places[i])
    return levels
