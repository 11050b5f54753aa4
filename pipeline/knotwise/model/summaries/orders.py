"""The error order that most draws have, and their ARMA coefficients."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel


@kernel
def likeliest_arma(models: Ints, orders: Ints, coefficients: Floats) -> tuple[tuple[int, int, int], Floats]:
    """p, d and q, and the AR and then the MA coefficients, with a column for each draw that has that order.

    `models` holds each draw's; the other two are as in `NoiseModels`. Of equally likely orders, the first wins.
    """
    counts = np.zeros(len(orders), np.int64)
    for model in models:
        counts[model] += 1
    best, most = 0, 0
    for model in range(len(orders)):
        count = 0
        for other in range(model, len(orders)):
            count += counts[other] * _same(orders, model, other)
        best, most = (model, count) if count > most else (best, most)

    p, d, q = orders[best, 0], orders[best, 1], orders[best, 2]
    drawn = np.empty((p + q, most))
    for i in range(p + q):
        row, filled = drawn[i], 0
        for model in range(len(orders)):
            for _ in range(counts[model] * _same(orders, model, best)):
                row[filled], filled = coefficients[model, 0, i] if i < p else coefficients[model, 1, i - p], filled + 1
    return (p, d, q), drawn


@inlined
def _same(orders: Ints, a: int, b: int) -> bool:
    return bool(orders[a, 0] == orders[b, 0] and orders[a, 1] == orders[b, 1] and orders[a, 2] == orders[b, 2])
