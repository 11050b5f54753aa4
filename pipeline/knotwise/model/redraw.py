"""What plots show and the tables do not hold, recomputed with a run's settings and seed."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.model.draws.curves import trend_curves
from knotwise.model.draws.draws import Draws
from knotwise.model.fit.inference import infer
from knotwise.model.search.grid import score_grid
from knotwise.model.terms.series import Series

_MOST_CELLS = 4_000_000


def trend_draws(series: Series, settings: Settings, count: int) -> tuple[Floats, list[Floats]]:
    """Some of the draws behind `fitted`: trends in the value's units, shape (count, n), and each one's knots."""
    posterior = infer(series, settings)
    positions = posterior.series.positions
    draws = posterior.draws if posterior.level is None else posterior.level.of
    chosen = np.random.default_rng(0).permutation(len(draws.sigma))[:count]
    few = Draws._make(np.ascontiguousarray(field[..., chosen]) for field in draws)
    curves = posterior.units.values(
        trend_curves(few, positions) if posterior.level is None else posterior.level.draws[:, chosen]
    )
    if (exposure := posterior.series.exposure) is not None:
        curves *= exposure[: len(positions), None]
    if (bounds := settings.model.bounds) is not None:
        curves = curves.clip(bounds[0], bounds[1])
    every = np.array([np.interp(series.positions, positions, curve, np.nan, np.nan) for curve in curves.T])
    return every, [knots[np.isfinite(knots)] for knots in few.knots.T]


def knot_grid(series: Series, settings: Settings) -> tuple[Floats, Floats, Floats]:
    """The places that a knot may take, and RSS and the posterior, with an axis for each knot. NaN is ruled out."""
    model = settings.model
    plain = model.errors == "iid" and model.transform != "auto" and not (model.jumps or model.outliers)
    if settings.preset != "textbook" or model.knots not in (1, 2) or not plain:
        raise ConfigError(
            'The knot grid needs a run with preset = "textbook", model.knots = 1 or 2, independent errors, one scale, '
            "and no jumps or outliers."
        )
    posterior = infer(series, settings)
    target, grid = posterior.problem.target, posterior.problem.target.candidates.position
    if len(grid) ** posterior.n_estimated > _MOST_CELLS:
        raise ConfigError(f"A grid of {len(grid):,} places for each knot is too fine to draw. Raise model.grid_step.")
    squares, log_posterior = score_grid(target)
    weights = np.exp(log_posterior - np.nanmax(log_posterior))
    shape = (len(grid),) * posterior.n_estimated
    with np.errstate(over="ignore"):
        squares = squares * posterior.transform.unit * posterior.transform.unit
    return grid, squares.reshape(shape), (weights / np.nansum(weights)).reshape(shape)
