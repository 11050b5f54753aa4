"""Ridge regression whose penalties are learnt by empirical Bayes, with MacKay's (1992) fixed-point updates.

The columns come in blocks. Those of a block share a scale, and each has a Student-t prior on that scale, so a block of
mostly small effects can hold a few large ones.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.noise.filters import Filters
from knotwise.model.numerics.compiler import kernel
from knotwise.model.pilot.smoother import whiten_columns

FLAT = np.inf
_TAIL = 2.0
"""The prior's degrees of freedom."""
_VAGUE, _FLATTEST = 1e3, 1e10
"""Prior variances over a coefficient's sampling variance: the first guess, and what stands for a flat prior."""


class Block(NamedTuple):
    name: str
    columns: Floats
    """Shape (columns, steps), over the observations and then the future."""
    scales: Floats | float = 1.0
    """The relative prior standard deviation of each, or `FLAT`."""
    is_effect: bool = False
    """Whether it counts towards `effects` rather than `seasonal`."""
    least_evidence: float = 2.0
    """The log Bayes factor that the block needs in order to stay."""
    period: float = 0.0
    """That of a season's first harmonics."""


class Ridge:
    def __init__(self, blocks: list[Block]) -> None:
        self.blocks: list[Block] = []
        self.columns = np.empty((blocks[0].columns.shape[1], 0))
        """Shape (steps, columns)."""
        self.owner: Ints = np.empty(0, np.int64)
        self._scales, self._prior, self._tail, self.coefficients = np.empty((4, 0))
        self.covariance, self.precision = np.empty((2, 0, 0))
        """Of the coefficients, in units of σ²."""
        self.variance = 1.0
        self.add(blocks)

    def add(self, blocks: list[Block]) -> None:
        sizes = [len(block.columns) for block in blocks]
        self.owner = np.append(self.owner, np.repeat(np.arange(len(blocks)) + len(self.blocks), sizes))
        self.blocks = [*self.blocks, *blocks]
        self.columns = np.ascontiguousarray(np.hstack([self.columns, *(block.columns.T for block in blocks)]))
        self._scales = np.concatenate(
            [self._scales, *(np.full(size, block.scales) ** 2 for block, size in zip(blocks, sizes, strict=True))]
        )
        self._prior, self._tail, self.coefficients = (
            np.append(old, np.full(sum(sizes), first))
            for old, first in ((self._prior, np.nan), (self._tail, 1.0), (self.coefficients, 0.0))
        )

    def whiten(self, filters: Filters, least_variance: float) -> None:
        """Set the noise under which the next fits are made."""
        self._filters, self._white = filters, whiten_columns(filters, self.columns[: filters.inverse_sd.shape[1]])
        self._least_variance = least_variance
        self._gram = self._white.T @ self._white
        information = self._gram.diagonal() + 1e-12
        first = np.where(self.is_shrunk, _VAGUE / np.maximum(information, 1e-2), _FLATTEST / information)
        self._prior = np.where(np.isnan(self._prior), first, self._prior)
        self._invert()

    def fit(self, values: Floats, updates: int = 0) -> None:
        """With that many updates of the penalties."""
        response = whiten_columns(self._filters, values[:, None].copy())[:, 0]
        self._products, self._total = response @ self._white, float(response @ response)
        self._solve()
        for _ in range(updates if (shrunk := self.is_shrunk).any() else 0):
            self._learn(shrunk, self._gram.diagonal() + 1e-12)
            self._invert()
            self._solve()

    def _invert(self) -> None:
        self.precision = self._gram + np.diag(1 / self._prior)
        self.covariance = np.asarray(np.linalg.inv(self.precision), np.float64)

    def _solve(self) -> None:
        self.coefficients = self.covariance @ self._products
        squares = max(self._total - float(self.coefficients @ self._products), 1e-14 * self._total + 1e-300)
        self.variance = max(squares / max(len(self._white) - int(np.sum(~self.is_shrunk)), 1), self._least_variance)

    def _learn(self, shrunk: Bools, information: Floats) -> None:
        owner, scales, tail = self.owner[shrunk], self._scales[shrunk], self._tail[shrunk]
        squares, spread = self.coefficients[shrunk] ** 2 / self.variance, self.covariance.diagonal()[shrunk]
        determined = np.maximum(1 - spread / self._prior[shrunk], 1e-9)
        shared = (
            (np.bincount(owner, squares / (scales * tail))[owner] + 1e-12)
            / np.bincount(owner, determined)[owner]
            * scales
        )
        self._tail, self._prior = self._tail.copy(), self._prior.copy()  # A copy of the regression may share them.
        self._tail[shrunk] = tail = (_TAIL + squares / shared) / (_TAIL + determined)
        self._prior[shrunk] = np.minimum(shared * tail, _FLATTEST / information[shrunk])

    def drop_unsupported(self) -> None:
        """By each block's Savage–Dickey ratio (Dickey, 1971). Call `whiten` before the next `fit`."""
        least = np.array([block.least_evidence for block in self.blocks])
        # Less the price of having fitted each column's own scale.
        prices = np.log(self._prior) + _TAIL * (np.log(self._tail) + 1 / self._tail - 1)
        mean = self.coefficients / math.sqrt(self.variance)
        kept = (
            (block_evidence(self.owner, self.covariance, mean, prices, len(self._white), len(least)) > least)
            | (least == -np.inf)
        )[self.owner]
        if not kept.all():
            self.columns = np.ascontiguousarray(self.columns[:, kept])
            self.owner = self.owner[kept]
            self._scales, self._prior, self._tail = (each[kept] for each in (self._scales, self._prior, self._tail))
            self._gram, self._products = self._gram[np.ix_(kept, kept)], self._products[kept]
            self._invert()
            self._solve()

    def resize(self, factors: Floats) -> None:
        """Multiply the calendar's columns by a factor for each step."""
        self.columns = np.where(self.is_shrunk & ~self.where("covariate"), factors[:, None], 1.0) * self.columns

    def where(self, *names: str) -> Bools:
        return np.array([block.name in names for block in self.blocks])[self.owner]

    @property
    def is_effect(self) -> Bools:
        return np.array([block.is_effect for block in self.blocks])[self.owner]

    @property
    def in_design(self) -> Bools:
        """The columns that the search fits again."""
        return np.array([block.name.startswith("design") for block in self.blocks])[self.owner]

    @property
    def is_shrunk(self) -> Bools:
        return np.isfinite(self._scales)

    @property
    def terms(self) -> Floats:
        """The sum of all but the first block's, which is the slope."""
        return self.predict(self.owner > 0)

    @property
    def reliability(self) -> Floats:
        """Near 1 for a coefficient that is well clear of its standard error, and near 0 for one that is not."""
        fourth = (self.coefficients**2 / (4 * self.variance * self.covariance.diagonal())) ** 2
        return np.asarray(fourth / (1 + fourth))

    def predict(self, chosen: Bools | Floats) -> Floats:
        """The sum of some columns' terms, at every step."""
        return self.columns @ (self.coefficients * chosen)


@kernel
def block_evidence(owner: Ints, covariance: Floats, mean: Floats, prices: Floats, n: int, blocks: int) -> Floats:
    """Half of n log(1 + mᵀV⁻¹m / n) + log |V| − Σ prices, over each block's own run of columns."""
    evidence, factor, solved = np.zeros(blocks), np.empty(covariance.shape), np.empty(len(mean))
    start, explained = 0, 0.0
    for i in range(len(owner)):
        start, explained = (start, explained) if i and owner[i] == owner[i - 1] else (i, 0.0)
        solved[i] = mean[i]
        for k in range(start, i + 1):
            value = covariance[i, k]
            for c in range(start, k):
                value -= factor[i, c] * factor[k, c]
            factor[i, k] = value / factor[k, k] if k < i else math.sqrt(max(value, 1e-300))
            solved[i] = solved[i] - factor[i, k] * solved[k] if k < i else solved[i] / factor[i, i]
        explained += solved[i] ** 2
        evidence[owner[i]] += math.log(factor[i, i]) - 0.5 * prices[i]
        if i + 1 == len(owner) or owner[i + 1] != owner[i]:
            evidence[owner[i]] += 0.5 * n * math.log1p(explained / n)
    return evidence
