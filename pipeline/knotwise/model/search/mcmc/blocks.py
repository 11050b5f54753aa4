"""The block Gibbs update: weigh every way to add none, one or two of a pool's candidates to the kept changes.

This one update is a birth, death, shift, change of kind, split and merge, of one change or of two. With the kept
changes regressed out, each candidate has a pivot d and a product e, and a pair has a covariance C. Adding j takes
e_j² / d_j from the sum of squares and multiplies the determinant by d_j. Then i is left with d_i − C² / d_j and
e_i − C e_j / d_j.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import finite_leaf, inlined
from knotwise.model.numerics.elementary import exp, log
from knotwise.model.numerics.indices import natural
from knotwise.model.search.mcmc.density import Density, log_kind_factor
from knotwise.model.search.mcmc.elimination import Table, loops_are_short
from knotwise.model.search.mcmc.moves import log_pseudo_prior
from knotwise.model.search.mcmc.pools import POOL, Pool
from knotwise.model.search.mcmc.state import State, insert
from knotwise.model.terms.candidates import KINDS

_MOST_OPTIONS = 4 + POOL * (POOL + 1) // 2
"""With a little padding, to fill the last vector."""
_RULED_OUT = 1e300
"""The sum of squares of an option that has no weight."""


class Options(NamedTuple):
    """Scratch space. The options run: none; then each candidate alone, followed by its pairs with later ones."""

    shares: Floats
    """How many of the window's candidates each one in the pool stands for."""
    by_count: Floats
    """For each kind, the relative weight of 0, 1 and 2 more changes; and a row to work in."""
    values: Floats
    """Shape (3, options): what each multiplies the determinant by; its sum of squares; its other factors."""


def new_options() -> Options:
    return Options(np.zeros(POOL), np.zeros((KINDS + 1, 3)), np.zeros((3, _MOST_OPTIONS)))


@inlined
def weigh_counts(density: Density, kept: State, by_count: Floats) -> None:
    """The relative weights of 0, 1 and 2 more changes of each kind. With none at all, the size is a lent one."""
    loops_are_short()
    for kind in range(KINDS):
        top = -math.inf
        for more in range(3):
            count = kept.counts[kind] + more
            by_count[kind, more] = log_kind_factor(density, kept, kind, count)
            by_count[kind, more] += (count == 0) * log_pseudo_prior(kept.sizes[kind], density.n_sizes[kind])
            top = max(top, by_count[kind, more])
        for more in range(3):
            by_count[kind, more] = math.exp(by_count[kind, more] - top)


@inlined
def draw_block(
    kinds: Ints, table: Table, pool: Pool, options: Options, squares: float, floor: float, freedom: int, chance: float
) -> int:
    """Put the drawn candidates among the kept ones, and return their number. −1 if no option has any weight."""
    loops_are_short()
    items, matrix, pivots, products, tolerances = (
        table.items,
        table.matrix,
        table.pivots,
        table.products,
        table.tolerances,
    )
    (shares, by_count, values), (kept, size, chances) = options, pool
    least = _note(values, 0, 1.0, squares, chances[0] * _by_kinds(by_count, KINDS, KINDS), _RULED_OUT)
    option = 1
    for one in range(size):
        j = natural(kept + one)
        kind, pivot = kinds[natural(items[j])], pivots[j]
        share = shares[one] if pivot > tolerances[j] else 0.0
        inverse, shared = 1 / pivot, share * chances[2]
        slope = products[j] * inverse
        rest = squares - products[j] * slope
        least = _note(values, option, pivot, rest, share * chances[1] * _by_kinds(by_count, kind, KINDS), least)
        beside = by_count[KINDS]
        for second in range(KINDS):
            beside[second] = _by_kinds(by_count, kind, second)
        for other in range(one + 1, size):
            i = natural(kept + other)
            left, product = pivots[i] - matrix[j, i] ** 2 * inverse, products[i] - matrix[j, i] * slope
            weight = shared * shares[natural(other)] * beside[natural(kinds[natural(items[i])])]
            weight = weight if left > tolerances[i] else 0.0
            least = _note(values, option + other - one, pivot * left, rest - product * product / left, weight, least)
        option += size - one
    if least == _RULED_OUT:
        return -1
    for unused in range(option, values.shape[1]):
        _note(values, unused, 1.0, 1.0, 0.0, least)
    option, one = _choose(values[0], values[1], values[2], max(least, floor), 0.5 * freedom, chance) - 1, 0
    if option < 0:
        return kept
    while option >= size - one:
        option, one = option - size + one, one + 1
    early, late = items[kept + one], items[kept + one + option]
    insert(items, kept, early)
    if option:
        insert(items, kept + 1, late)
    return kept + 1 + (option > 0)


@inlined
def _by_kinds(by_count: Floats, one: int, other: int) -> float:
    """The weight of adding changes of these two kinds. `KINDS` stands for no change."""
    knots, jumps = natural((one == 0) + (other == 0)), natural((one == 1) + (other == 1))
    return float(by_count[0, knots] * by_count[1, jumps] * by_count[2, natural((one == 2) + (other == 2))])


@inlined
def _note(values: Floats, option: int, determinant: float, squares: float, weight: float, least: float) -> float:
    """Returns the least sum of squares so far."""
    at, allowed = natural(option), weight > 0
    squares = squares if allowed else _RULED_OUT
    values[0, at], values[1, at], values[2, at] = determinant if allowed else 1.0, squares, weight
    return squares if squares < least else least


@finite_leaf
def _choose(determinants: Floats, squares: Floats, weights: Floats, least: float, power: float, chance: float) -> int:
    """The option at a quantile of the weights, given the least sum of squares after the floor."""
    origin, total = math.log(least), 0.0
    for i in range(len(weights)):
        squares[i] = power * (origin - log(max(squares[i], least)))
    for i in range(len(weights)):
        weights[i] *= exp(max(squares[i], -300.0)) / math.sqrt(determinants[i])
        total += weights[i]
    total, last = total * chance, 0
    for i in range(len(weights)):
        total, last = total - weights[i], i if weights[i] > 0 else last
        if total <= 0:
            break
    return last
