"""Reconcile the forecasts of one time: the nearest ones that add up and stay within their bounds.

This is weighted least squares, which is minimum-trace reconciliation with a diagonal covariance (Wickramasuriya,
Athanasopoulos and Hyndman, 2019). With x the members, y the totals and S the sparse summing matrix, it minimises
Σ (x − x̂)² / w + Σ (y − ŷ)² / v subject to y = S x and the bounds. There is a multiplier λ for each total:

    x = clip(x̂ + w Sᵀλ),    y = clip(ŷ − v λ)

Newton's method on the dual finds λ, in one step where no bound is met. Conjugate gradients solve each step, so nothing
larger than S is ever formed.
"""

from typing import Any, NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints

_TOLERANCE = 1e-11
_MOST_STEPS, _MOST_HALVINGS = 50, 40
_LEAST_WEIGHT = 1e-9
"""Of a total, as a share of its members'. It keeps the system regular where bounds hold several totals."""


class Forecasts(NamedTuple):
    mean: Floats
    weight: Floats
    """Zero for one that must not move."""
    floor: Floats
    ceiling: Floats

    def moved(self, pull: Floats) -> Floats:
        return np.clip(self.mean + self.weight * pull, self.floor, self.ceiling)


def summing_matrix(totals: Ints, members: Ints, shape: tuple[int, int]) -> Any:
    """With a one for each pair. scipy is imported only now, so that a run without totals does not wait for it."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(totals)), (totals, members)), shape)


def multipliers(summing: Any, members: Forecasts, totals: Forecasts) -> Floats:
    """λ. Where the bounds leave no solution, the members end at their own."""
    from scipy.sparse.linalg import LinearOperator, cg

    spreading, movable = summing.T, summing @ members.weight
    least = np.where(movable > 0, _LEAST_WEIGHT * movable, 1.0)
    totals = totals._replace(weight=np.maximum(totals.weight, least))
    size = summing @ np.abs(members.mean) + np.abs(totals.mean)

    def gaps_at(pull: Floats) -> tuple[Floats, Floats, Floats]:
        """The dual's gradient, and the weights of the members and the totals that are off their bounds."""
        x, y = members.moved(spreading @ pull), totals.moved(-pull)
        free = (each.weight * ((at > each.floor) & (at < each.ceiling)) for each, at in ((members, x), (totals, y)))
        return (y - summing @ x) * (movable > 0), *free  # type: ignore[return-value]

    def newton_step(gaps: Floats, w: Floats, v: Floats) -> Floats:
        v = np.maximum(v, least)
        scale = (summing @ w + v) ** -0.5

        def product(u: Floats) -> Floats:
            return np.asarray(scale * (summing @ (w * (spreading @ (scale * u))) + v * scale * u))

        system = LinearOperator((len(gaps), len(gaps)), product, dtype=np.float64)
        peak = np.abs(scale * gaps).max()  # Its square might overflow.
        return np.asarray(scale * peak * cg(system, scale * gaps / peak, rtol=_TOLERANCE, maxiter=1000)[0])

    pull = np.zeros(len(size))
    state = gaps_at(pull)
    for _ in range(_MOST_STEPS):
        if (np.abs(state[0]) <= 100 * _TOLERANCE * size).all():
            break
        step = newton_step(*state)
        direction = step / np.abs(step).max()
        slope = state[0] @ direction
        # The dual is concave, so it has risen all the way wherever it is still rising, or all but level.
        for _ in range(_MOST_HALVINGS):
            if (state := gaps_at(pull + step))[0] @ direction >= -1e-6 * slope:
                break
            step = step / 2
        pull = pull + step
    return pull
