"""What a fit needs that depends on a series' times but not on its values. Most series of a panel share it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ModelSettings
from knotwise.model.marginal.evidence import build_evidence
from knotwise.model.marginal.gram import running_products
from knotwise.model.marginal.problem import Problem
from knotwise.model.marginal.score import Target
from knotwise.model.marginal.whitening import Whitened, whiten_design
from knotwise.model.noise.family import family, independent
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.terms.candidates import Candidates, list_candidates
from knotwise.model.terms.design import Design, build_design, usable_changes
from knotwise.model.terms.priors import Prior, build_prior
from knotwise.model.terms.series import Series
from knotwise.model.terms.transform import Transform

_LONGEST_KEPT = 1000


class Layout(NamedTuple):
    design: Design
    candidates: Candidates
    prior: Prior
    notes: list[str]
    regressors: Floats
    """Shape (2, n): times a column, they give its mean and its slope on t."""
    moments: Floats
    """Those of the design's rows, then of the candidates' right columns."""
    whitened: dict[int, Whitened]
    """By the identity of a list of error models that every series shares."""

    def problem(
        self,
        noise: NoiseModels,
        transforms: list[Transform],
        standardised: Floats,
        variances: Variances | None = None,
        extra_squares: Sequence[float] = (0.0,),
    ) -> Problem:
        """`extra_squares` are added to every residual sum of squares, under each transform or under all."""
        n = len(self.design.positions)
        whitened = self.whitened.get(id(noise)) if variances is None else None
        if whitened is None:
            whitened = whiten_design(self.design, self.candidates, noise, variances or Variances.constant(n))
            if (noise is independent() or noise is family()) and variances is None and n <= _LONGEST_KEPT:
                self.whitened[id(noise)] = whitened
        evidence, regression = build_evidence(
            whitened,
            self.design,
            self.candidates,
            noise.log_weight,
            transforms,
            standardised,
            self.prior.degrees_of_freedom,
        )
        if any(extra_squares):
            evidence.null_rss[:] += extra_squares
        target, moments = Target(evidence, self.candidates, self.prior), self.regressors.dot(standardised.T)
        return Problem(target, regression, self.design, noise, standardised, self.moments, moments)

    def bytes_per_model(self, state_size: int) -> int:
        """The most that `problem` holds for each error model."""
        terms, n = len(self.design.columns), len(self.design.positions)
        return 8 * (len(self.candidates.kind) * (2 * terms + 2 * state_size + 4) + n * (terms + 20 * state_size**2))


def lay_out(
    series: Series,
    columns: Floats,
    model: ModelSettings,
    flat_knots: bool,
    drifting: bool,
    shifts: int = 0,
    lookback: int = 0,
) -> Layout:
    """`columns` are the season's and the covariates', at the observations."""
    fixed = (series.fixed_knots, series.fixed_jumps)
    return _lay_out(
        series.positions.tobytes(),
        columns.tobytes(),
        fixed,
        model,
        (flat_knots, drifting),
        shifts if shifts > 5 else 0,
        lookback,
    )


@lru_cache(maxsize=6)
def _lay_out(
    times: bytes,
    columns: bytes,
    fixed: tuple[tuple[float, ...], tuple[float, ...]],
    model: ModelSettings,
    flags: tuple[bool, bool],
    shifts: int,
    lookback: int,
) -> Layout:
    positions, (flat_knots, drifting) = np.frombuffer(times).copy(), flags
    season = np.frombuffer(columns).reshape(-1, len(positions))
    knots, jumps, notes = usable_changes(positions, *fixed, season)
    design = build_design(positions, knots, jumps, season, (model.flat_start, model.flat_end), drifting)
    candidates, more_notes = list_candidates(design, model, lookback)
    prior = build_prior(design, candidates, model, flat_knots, shifts)
    centred = positions - positions.mean()
    regressors = np.array([np.full(len(positions), 1 / len(positions)), centred / (centred @ centred)])
    products = np.empty((2, 2, len(candidates.kind)))
    for regressor, out in zip(regressors, products, strict=True):
        running_products(candidates, positions, regressor, np.empty((4, len(positions))), out)
    moments = np.hstack([regressors @ design.columns.T, products[:, 1]])
    return Layout(design, candidates, prior, notes + more_notes, regressors, moments, {})
