"""What each part of the sampler is worth: acceptance rates, and two seeds' agreement and cost without that part."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks import harness
from benchmarks.accuracy import MOST_APART, SMOOTH_PANELS, WINDOW
from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.fit.inference import infer
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.random_numbers import seeded_rng
from knotwise.model.search.mcmc.chains import MOVES, Sweep
from knotwise.model.search.mcmc.exploration import Search
from knotwise.model.search.mcmc.schedule import Run, Tuning, sample
from knotwise.model.stages import complete
from knotwise.model.terms.candidates import KNOT
from knotwise.model.terms.series import Series
from knotwise.simulation import SCENARIOS, scenario

GROUPS = {
    "Simulated": {},
    "Smooth yearly": dict.fromkeys(SMOOTH_PANELS, 1.0),
    "Monthly and weekly": {"us_employment": 12.0, "weekly_deaths": 365.25 / 7},
}
"""The panels of each group, with their steps in a year."""


class Outcome(NamedTuple):
    gap: float
    converged: float
    seconds: float
    tallies: Floats


def without(move: int) -> Tuning:
    def rest(sweep: Sweep) -> Sweep:
        return tuple(each for each in sweep if each != move)

    whole = Tuning()
    return Tuning(rest(whole.sweep), rest(whole.light_sweep), Search(rest(whole.search.sweep)))


VARIANTS = {
    "Nothing": Tuning(),
    **{f"The {name} move": without(move) for move, name in enumerate(MOVES)},
    "Starts with forced knots": Tuning(search=Search(forced_starts=0)),
    "The dense start": Tuning(search=Search(dense_start=False)),
    "The least work under smooth errors": Tuning(rugged_work=0.0),
}


def series_of(panels: dict[str, float], count: int, data: Path | None) -> Iterator[Series]:
    if not panels:
        for name in SCENARIOS:
            for i, values in enumerate(scenario(name, max(count // len(SCENARIOS), 1))[0]):
                yield Series(f"{name} {i}", np.arange(1.0, len(values) + 1), values)
    for name, steps_per_year in panels.items():
        parts = pl.read_parquet(harness.real_panel(data, name)).sort("series_id", "time").partition_by("series_id")
        for part in parts[:: max(len(parts) * len(panels) // count, 1)]:
            times = part["time"].to_physical().to_numpy()
            years = times / 365.25 if part["time"].dtype.is_temporal() else times
            positions, periods = np.rint((years - years[0]) * steps_per_year) + 1, (steps_per_year,)
            if len(positions) >= 20 and np.diff(positions).min() > 0:
                values = part["value"].cast(pl.Float64).to_numpy()
                yield Series(f"{name} {part['series_id'][0]}", positions, values.copy(), periods * (steps_per_year > 1))


def knots_by_window(run: Run, target: Target, length: int) -> Floats:
    kinds = target.candidates.kind
    shares = run.states.visits(len(kinds)) * (kinds == KNOT) / run.states.size
    return np.convolve(np.bincount(target.candidates.nearest, shares, length), np.ones(WINDOW))


def compare_seeds(target: Target, length: int, key: str, seed: int, tuning: Tuning) -> Outcome:
    start = time.process_time()
    one, other = (complete(sample(target, length, 1000, seeded_rng(seed + i, key), tuning)) for i in range(2))
    seconds = (time.process_time() - start) / 2
    if one is None or other is None:
        raise SystemExit(f"{key} could not be sampled")
    gap = np.abs(knots_by_window(one, target, length) - knots_by_window(other, target, length)).max()
    converged = (one.diagnostics.converged + other.diagnostics.converged) / 2
    return Outcome(gap, converged, seconds, (one.tallies + other.tallies).astype(float))


def row_of(name: str, outcomes: list[Outcome]) -> list[object]:
    gaps, converged, seconds = np.array([outcome[:3] for outcome in outcomes]).T
    apart, times = gaps > MOST_APART, (1e3 * np.median(seconds), 1e3 * seconds.mean())
    flagged = f"{apart.sum()} ({(converged[apart] < 1).sum()})"
    return [name, flagged, f"{gaps.mean():.3f}", f"{converged.mean():.3f}", *(f"{each:.1f}" for each in times)]


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--series", type=int, default=100, help="about how many in each group")
    flags.add_argument("--seed", type=int, default=0, help="the first of the two compared")
    flags.add_argument("--only", nargs="+", choices=list(GROUPS), default=list(GROUPS), help="the groups to measure")
    flags.add_argument("--no-ablations", action="store_true", help="measure only the whole sampler")
    options = flags.parse_args()
    variants = {"Nothing": Tuning()} if options.no_ablations else VARIANTS
    for group in options.only:
        outcomes: dict[str, list[Outcome]] = {name: [] for name in variants}
        for series in series_of(GROUPS[group], options.series, options.data):
            posterior = infer(series, Settings())
            target, length = posterior.problem.target, len(posterior.series.positions)
            for name, tuning in variants.items():
                outcomes[name].append(compare_seeds(target, length, series.key, options.seed, tuning))
        tries, changes = np.array([outcome.tallies for outcome in outcomes["Nothing"]]).T
        rates = [f"{rate:.2f}" for rate in (changes / tries).mean(axis=1)]
        harness.print_table(f"{group}: the share of moves that change the state", MOVES, [rates])
        header = [
            "Left out",
            f"Seeds over {MOST_APART} apart (flagged)",
            "Mean gap",
            "Converged",
            "Median ms",
            "Mean ms",
        ]
        rows = (row_of(name, each) for name, each in outcomes.items())
        harness.print_table(f"{group}: {len(outcomes['Nothing'])} series", header, rows)


if __name__ == "__main__":
    main()
