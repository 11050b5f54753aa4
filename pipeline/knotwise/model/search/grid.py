"""The score at every placement of one or two knots, as a table to draw."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.marginal.score import CHOSEN, COUNT, Target, log_posterior, new_factor, residual_squares
from knotwise.model.numerics.compiler import kernel
from knotwise.model.terms.candidates import KNOT


@kernel
def score_grid(target: Target) -> tuple[Floats, Floats]:
    """The residual sum of squares and the log posterior, flattened with the first knot slowest. NaN where ruled out."""
    knots, places = target.prior.most[KNOT], len(target.candidates.kind)
    scores = np.full((2, places**knots), math.nan)
    factor, state = new_factor(target.prior), np.zeros(CHOSEN + knots + 1, np.int64)
    state[COUNT + KNOT] = knots
    for cell in range(places**knots):
        state[CHOSEN], state[CHOSEN + knots - 1] = cell // places, cell % places
        if state[CHOSEN] <= state[CHOSEN + knots - 1]:
            score = log_posterior(target, state, factor, 0)
            if score > -math.inf:
                scores[0, cell], scores[1, cell] = max(residual_squares(target, state, factor), 0.0), score
    return scores[0], scores[1]
