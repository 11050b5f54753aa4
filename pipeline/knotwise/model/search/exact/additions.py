"""Weigh all the ways of adding one candidate to a set, in loops that vectorise: no logarithm and no branch.

Adding a candidate with pivot d and product b leaves the sum of squares s − b²/d, so its weight is proportional to
d^(−1/2) (s − b²/d)^(−freedom/2).
"""

import math

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import finite_leaf
from knotwise.model.numerics.extremes import greater, lesser


@finite_leaf
def added_squares(
    pivot: Floats,
    product: Floats,
    tolerance: Floats,
    odds: Floats,
    before: float,
    floor: float,
    squares: Floats,
    inverse: Floats,
) -> tuple[float, float]:
    """Fill each sum of squares and odds² / pivot (zero if singular). Returns the least sum and the largest ratio."""
    least, largest = 1e300, 0.0
    for j in range(len(pivot)):
        share = (1.0 if pivot[j] > tolerance[j] else 0.0) / greater(pivot[j], 1e-300)
        inverse[j] = ratio = share * (odds[j] * odds[j])
        squares[j] = left = greater(before - product[j] * product[j] * share, floor)
        least, largest = lesser(least, left), greater(largest, ratio)
    return least, largest


@finite_leaf
def raise_ratios(squares: Floats, least: float, power: int, weights: Floats) -> None:
    """Multiply the weights by (least / squares)^power, by repeated squaring: seven bits of the power to a pass."""
    for j in range(len(squares)):
        squares[j] = least / squares[j]
    while power:
        for j in range(len(squares)):
            ratio, weight = squares[j], weights[j]
            for bit in range(7):
                weight *= ratio if power >> bit & 1 else 1.0
                ratio *= ratio
            squares[j], weights[j] = ratio, weight
        power >>= 7


@finite_leaf
def add_roots(weights: Floats, unit: float, places: Floats) -> float:
    mass = 0.0
    for j in range(len(weights)):
        weights[j] = weight = unit * math.sqrt(weights[j])
        places[j] += weight
        mass += weight
    return mass
