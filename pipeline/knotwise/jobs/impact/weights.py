"""Least squares with weights that may not be negative."""

import numpy as np

from knotwise.arrays import Floats


def non_negative(gram: Floats, products: Floats) -> Floats:
    """The w ≥ 0 that minimises w'Gw − 2w'b, for a positive definite G.

    By block principal pivoting (Kim and Park, 2011): every weight that breaks a condition of the optimum changes
    sides at once, or only the last of them when that stops making progress, which ensures an end.
    """
    free, fewest, tries = np.ones(len(products), bool), len(products) + 1, 0
    slack = 1e-10 * np.abs(products).max(initial=0)
    for _ in range(100 * len(products) + 1):
        weights = np.zeros(len(products))
        weights[free] = np.linalg.solve(gram[free][:, free], products[free])
        wrong = np.flatnonzero(np.where(free, weights < 0, gram @ weights - products < -slack))
        if not len(wrong):
            return weights
        fewest, tries = (len(wrong), 0) if len(wrong) < fewest else (fewest, tries + 1)
        free[wrong if tries <= 3 else wrong[-1]] ^= True
    raise ArithmeticError("the weights did not settle")
