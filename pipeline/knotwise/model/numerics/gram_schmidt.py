"""QR factorisation by modified Gram–Schmidt, for kernels, which call no LAPACK."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import inlined, leaf

# A column is redundant when the earlier ones leave less than this share of its squared length.
_REDUNDANT = 1e-22


@inlined
def project_out(rows: Floats, vector: Floats, projections: Floats) -> float:
    """Remove orthonormal rows from a vector by modified Gram–Schmidt, noting its shares. Returns its squared length."""
    for row in range(len(rows) + 1):
        other, product = rows[row] if row < len(rows) else vector, 0.0
        for j in range(len(vector)):
            product += other[j] * vector[j]
        if row < len(rows):
            projections[row] = product
            for j in range(len(vector)):
                vector[j] -= product * other[j]
    return product


@leaf
def orthonormalise(columns: Floats, triangle: Floats, least_square: float) -> None:
    """Modified Gram-Schmidt, in place.

    A column that is redundant, or that keeps a squared length of at most `least_square`, becomes zero, as does its
    diagonal entry.
    """
    length = columns.shape[1]
    for c in range(len(columns)):
        explained = 0.0
        for b in range(c):
            product = 0.0
            for i in range(length):
                product += columns[b, i] * columns[c, i]
            for i in range(length):
                columns[c, i] -= product * columns[b, i]
            triangle[b, c] = product
            explained += product * product
        square = 0.0
        for i in range(length):
            square += columns[c, i] * columns[c, i]
        triangle[c, c] = np.sqrt(square) if square > least_square + _REDUNDANT * explained else 0.0
        inverse = 1.0 / triangle[c, c] if triangle[c, c] > 0.0 else 0.0
        for i in range(length):
            columns[c, i] *= inverse
