"""Seeded synthetic series whose true knots are known.

Every series is the line 50 + b·t with b ~ N(0, 0.1²), plus what its scenario adds. Innovations are N(0, 1), and each
change has a random sign. Places are given for 120 points and stretch with the length.
"""

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from knotwise.arrays import Floats, Ints
from knotwise.exceptions import ConfigError

_REFERENCE_LENGTH = 120
_LENGTHS = range(12, 1_000_001)
_LONGEST_MONTHLY = 1200
_ROWS_PER_BLOCK = 1_000_000


class Scenario(NamedTuple):
    autocorrelation: float = 0.0
    noise: float = 1.0
    walk: float = 0.0
    """The standard deviation of a random walk's steps."""
    outliers: int = 0
    """How many one-off values of size 8."""
    jump: float = 0.0
    slope_change: float = 0.0
    knots: tuple[tuple[int, int], ...] = ()
    """For each knot, the first and last place where it may fall."""
    steps_from_end: int = 0
    """A knot this close to the end, however long the series."""


SCENARIOS = {
    "line": Scenario(),
    "line_ar": Scenario(autocorrelation=0.7),
    "walk": Scenario(noise=0.0, walk=1.0),
    "walk_noise": Scenario(walk=0.3),
    "spikes": Scenario(outliers=2),
    "jump": Scenario(jump=5.0),
    "one": Scenario(slope_change=0.1, knots=((24, 96),)),
    "one_ar": Scenario(autocorrelation=0.7, slope_change=0.3, knots=((24, 96),)),
    "three": Scenario(slope_change=0.3, knots=((24, 36), (54, 66), (84, 96))),
    "recent": Scenario(slope_change=0.8, steps_from_end=8),
}


class _Sample(NamedTuple):
    values: Floats
    """[series, time]"""
    knots: Ints
    """[series, knot]: positions, counted from 1."""
    slope_changes: Floats


def scenario(name: str, count: int, length: int = 120, seed: int = 0) -> tuple[Floats, list[Ints]]:
    """`count` series of one scenario: their values, a row each, and each one's true knots as positions from 1."""
    _check([name], count, length, seed)
    sample = _sample(name, count, length, seed, block=0)
    return sample.values, list(sample.knots)


def write_panel(path: Path, series: int, length: int, seed: int = 0, scenarios: Sequence[str] = ()) -> Path:
    """Write a long Parquet panel that cycles through the scenarios, and return the file of true knots beside it."""
    names = list(dict.fromkeys(scenarios or SCENARIOS))
    _check(names, series, length, seed)
    if path.suffix.lower() != ".parquet":
        raise ConfigError(f"A simulated panel is a Parquet file, so end its name with .parquet: {path}")
    truth_path = path.with_name(f"{path.stem}_true_knots.parquet")
    path.parent.mkdir(parents=True, exist_ok=True)
    blocks = _blocks(names, series, length, seed)
    panel, truth = next(blocks)
    # Python opens the files, so that pyarrow reads no URL into their names.
    with (
        path.open("wb") as panel_file,
        truth_path.open("wb") as truth_file,
        pq.ParquetWriter(panel_file, panel.schema, use_dictionary=["series_id", "time"]) as panels,
        pq.ParquetWriter(truth_file, truth.schema) as truths,
    ):
        panels.write_table(panel)
        truths.write_table(truth)
        for panel, truth in blocks:
            panels.write_table(panel)
            truths.write_table(truth)
    return truth_path


def _check(names: Sequence[str], count: int, length: int, seed: int) -> None:
    if unknown := [name for name in names if name not in SCENARIOS]:
        raise ConfigError(f"There is no scenario {unknown[0]!r}. Choose from {', '.join(SCENARIOS)}.")
    if count < 1 or seed < 0 or length not in _LENGTHS:
        raise ConfigError(
            f"Cannot simulate {count:,} series of {length:,} points with seed {seed}. Ask for at least one series, "
            f"a length from {_LENGTHS[0]} to {_LENGTHS[-1]:,}, and a seed that is not negative."
        )


def _blocks(names: list[str], series: int, length: int, seed: int) -> Iterator[tuple[pa.Table, pa.Table]]:
    """The panel and its true knots, a bounded number of rows at a time, sorted by id."""
    times = _calendar(length)
    cycle = len(names)
    size = cycle * max(1, _ROWS_PER_BLOCK // (length * cycle))
    digits = len(str(series))
    for block, start in enumerate(range(0, series, size)):
        count = min(size, series - start)
        ids = pa.array([f"{start + row + 1:0{digits}}_{names[row % cycle]}" for row in range(count)])
        values = np.empty((count, length))
        truths = []
        for turn, name in enumerate(names[:count]):
            rows = np.arange(turn, count, cycle)
            values[rows], knots, changes = _sample(name, len(rows), length, seed, block)
            columns = {
                "series_id": ids.take(np.repeat(rows, knots.shape[1])),
                "time": times[knots.ravel() - 1],
                "position": knots.ravel(),
                "slope_change": changes.ravel(),
            }
            truths.append(pa.table(columns))
        owners = ids.take(np.repeat(np.arange(count), length))
        panel = pa.table({"series_id": owners, "time": np.tile(times, count), "value": values.ravel()})
        yield panel, pa.concat_tables(truths).sort_by("series_id")


def _calendar(length: int) -> np.ndarray:
    """Months that end with 2024, or days from 2000 on where months would span centuries."""
    if length <= _LONGEST_MONTHLY:
        return (np.datetime64("2025-01") + np.arange(-length, 0)).astype("datetime64[D]")
    return np.datetime64("2000-01-01") + np.arange(length)


def _sample(name: str, count: int, length: int, seed: int, block: int) -> _Sample:
    recipe = SCENARIOS[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), block])
    t = np.arange(1, length + 1)

    def stretch(place: int) -> int:
        return max(1, round(place * length / _REFERENCE_LENGTH))

    def places(first: int, last: int) -> Ints:
        return rng.integers(stretch(first), stretch(last) + 1, (count, 1))

    def signs(each: int) -> Floats:
        return rng.choice([-1.0, 1.0], (count, each))

    values = 50 + rng.normal(0, 0.1, (count, 1)) * t
    values += recipe.noise * _autoregression(rng.standard_normal((count, length)), recipe.autocorrelation)
    if recipe.walk:
        values += recipe.walk * rng.standard_normal((count, length)).cumsum(axis=1)
    if recipe.outliers:
        where = rng.random((count, length)).argpartition(recipe.outliers, axis=1)[:, : recipe.outliers]
        values[np.arange(count)[:, None], where] += 8 * signs(recipe.outliers)
    if recipe.jump:
        values += recipe.jump * signs(1) * (t >= places(25, 96))

    columns = [places(*span) for span in recipe.knots]
    if recipe.steps_from_end:
        columns.append(np.full((count, 1), length - min(recipe.steps_from_end, stretch(recipe.steps_from_end))))
    knots = np.hstack([np.empty((count, 0), np.int64), *columns])
    changes = recipe.slope_change * signs(len(columns))
    for knot, change in zip(knots.T, changes.T, strict=True):
        values += change[:, None] * np.maximum(t - knot[:, None], 0)
    return _Sample(values, knots, changes)


def _autoregression(innovations: Floats, phi: float) -> Floats:
    """Turn each row into a stationary AR(1) process, in place."""
    if phi:
        innovations[:, 0] /= np.sqrt(1 - phi**2)
        for step in range(1, innovations.shape[1]):
            innovations[:, step] += phi * innovations[:, step - 1]
    return innovations
