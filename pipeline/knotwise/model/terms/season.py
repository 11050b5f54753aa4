"""Choose the sines and cosines that make up a series' season.

A season is an array of frequencies in cycles per step, one for each column: f stands for cos 2πft, and −f for sin 2πft.
So gaps that hide one half of a harmonic, as closed Sundays do, cost only that half.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.gram_schmidt import orthonormalise
from knotwise.model.numerics.quantiles import ranked
from knotwise.model.terms.season_evidence import Candidates, log_bayes_factor, measure
from knotwise.model.terms.series import time_index_of

MAX_COLUMNS = 40
# What a period leaves of them for each longer period.
_RESERVED_COLUMNS = 8
# Just under two, so that 104 weeks count as two years.
LEAST_CYCLES = 1.9
# A column must keep this share of a full wave's squared length, beside the line and the columns before it.
_LEAST_NOVELTY = 0.05
# The log Bayes factor that a period needs, by its number of cycles. Forecasts gain from zero upwards, but over two or
# three cycles a chance resemblance is too easily taken for a season.
CYCLES, LEAST_EVIDENCE = (2, 3, 5), (4.0, 2.0, 0.75)
# A column lowers the error of prediction when its signal exceeds its noise, that is when its expected t² exceeds this.
_BREAK_EVEN = 2.0
_REFINEMENTS = 2


class _Harmonics(NamedTuple):
    candidates: Candidates
    frequencies: Floats
    periods: list[slice]
    """Each period's place among the frequencies, where its harmonics are in rising order."""
    least_evidence: list[float]


def seasonal_columns(frequencies: Floats, positions: Floats | Ints) -> Floats:
    """[frequency, position], for any positions, past or future."""
    turns = np.abs(frequencies)[:, None] * positions - 0.25 * (frequencies < 0)[:, None]
    return np.asarray(np.cos(2 * np.pi * (turns - np.rint(turns))))


def choose_harmonics(positions: Floats | Ints, y: Floats, periods: Sequence[float], forced: bool) -> Floats:
    """The frequencies that the data support. With 1 and t, their columns have full rank at `positions`.

    A period needs two cycles and evidence. If `forced`, one cycle is enough, and the first harmonic is always kept. For
    the same positions and periods, the union of two answers has full rank too.
    """
    harmonics = (
        _candidate_harmonics(np.asarray(positions, dtype=np.float64).tobytes(), tuple(periods), forced)
        if len(periods)
        else None
    )
    if harmonics is None:
        return np.empty(0)
    candidates, y = harmonics.candidates, y - y.sum() / len(y)

    # Jumps and outliers drown a season, while clipping blunts one that is a spike, so either view may vouch for it.
    clipped = _clip_changes(y, candidates.time_index)
    views = [measure(candidates, values) for values in ([y] if clipped is None else [y, clipped])]
    evidence = [
        [log_bayes_factor(view.squares[p], view.degrees_of_freedom[p]) for p in harmonics.periods] for view in views
    ]
    judged = zip(harmonics.periods, harmonics.least_evidence, *evidence, strict=True)
    wanted = [period for period, least, *found in judged if forced or max(found) > least]
    if not wanted:
        return np.empty(0)

    view = views[-1] if sum(evidence[-1]) > sum(evidence[0]) else views[0]
    keep = np.zeros(len(harmonics.frequencies), dtype=np.bool_)
    for refinement in range(_REFINEMENTS + 1):
        for period in wanted:
            keep[period] = _worthwhile(np.abs(harmonics.frequencies[period]), view.squares[period])
        if refinement == _REFINEMENTS or all(keep[period].all() for period in wanted):
            break
        # With the season taken out, smaller shocks show, and clipping those uncovers the fainter harmonics.
        season = view.season(candidates)
        clipped = _clip_changes(y - season, candidates.time_index)
        if clipped is None:
            break
        view = measure(candidates, season + clipped)
    return harmonics.frequencies[keep]


def _worthwhile(frequencies: Floats, squares: Floats) -> Bools:
    """The first harmonic, and the higher ones for as far as they pay for their columns together."""
    ends = np.flatnonzero(np.append(frequencies[1:] != frequencies[:-1], True))
    profit = (squares - _BREAK_EVEN).cumsum()[ends]
    return np.asarray(frequencies <= frequencies[ends[profit.argmax()]])


@kernel
def _clip_changes(values: Floats, time_index: Ints) -> Floats | None:
    """Cut each change to about four standard deviations of the usual one. None if there is none to cut."""
    count = len(values) - 1
    surprises, sizes, clipped = np.empty(count), np.empty(count), np.empty(count + 1)
    for j in range(count):
        surprises[j] = (values[j + 1] - values[j]) / (time_index[j + 1] - time_index[j])
    drift, largest = ranked(surprises, count // 2), 0.0
    for j in range(count):
        surprises[j] = (surprises[j] - drift) * math.sqrt(time_index[j + 1] - time_index[j])
        sizes[j], largest = abs(surprises[j]), max(largest, abs(surprises[j]))
    limit, cut, clipped[0] = 3 * ranked(sizes, int(0.8 * count)), 0.0, values[0]
    if not 1e-9 * largest < limit < largest:
        return None
    for j in range(count):
        cut += (surprises[j] - min(max(surprises[j], -limit), limit)) * math.sqrt(time_index[j + 1] - time_index[j])
        clipped[j + 1] = values[j + 1] - cut
    return clipped


@lru_cache(maxsize=2)
def _candidate_harmonics(position_bytes: bytes, periods: tuple[float, ...], forced: bool) -> _Harmonics | None:
    """The columns that these positions can tell apart. Cached, because most series of a panel share their positions."""
    positions = np.frombuffer(position_bytes)
    count, span = len(positions), positions[-1] - positions[0] + 1
    usable = sorted(period for period in set(periods) if 2 <= period <= span / (1 if forced else LEAST_CYCLES))
    if not usable or count < (6 if forced else 8):
        return None
    frequencies, owners = _harmonics(usable, count)
    time = (positions - positions[0] + 0.5) / span
    columns = np.vstack([np.ones(count), 10 * time, seasonal_columns(frequencies, positions)])
    triangle = np.empty((len(columns), len(columns)))
    orthonormalise(columns.copy(), triangle, _LEAST_NOVELTY * count / 2)
    distinct = triangle.diagonal() > 0
    frequencies, owners = frequencies[distinct[2:]], owners[distinct[2:]]
    if not (len(frequencies) and distinct[1]):
        return None
    time_index = time_index_of(positions)
    bounds = np.searchsorted(owners, np.unique(owners)).tolist()
    places = [slice(start, stop) for start, stop in zip(bounds, [*bounds[1:], len(owners)], strict=True)]
    least_evidence = np.interp(span / owners[bounds], CYCLES, LEAST_EVIDENCE).tolist()
    return _Harmonics(
        Candidates.build(time_index, columns[distinct], time, span / owners), frequencies, places, least_evidence
    )


def _harmonics(periods: list[float], count: int) -> tuple[Floats, Floats]:
    """Each column's frequency and period. Shorter periods come first, and keep the harmonics that they share."""
    owners: dict[float, float] = {}
    budget = min(MAX_COLUMNS, (count - 2) // 2)
    for index, period in enumerate(periods):
        limit = max(budget - _RESERVED_COLUMNS * (len(periods) - 1 - index), min(len(owners) + 2, count - 4))
        for harmonic in range(1, math.floor(period / 2) + 1):
            frequency = harmonic / period
            halves = [frequency] if frequency == 0.5 else [frequency, -frequency]
            if len(owners) + len(halves) > limit:
                break
            if not any(math.isclose(frequency, known) for known in owners):
                owners.update(dict.fromkeys(halves, period))
    return np.array(list(owners)), np.array(list(owners.values()))
