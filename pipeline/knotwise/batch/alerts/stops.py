"""Series that have fallen silent: no rows, or only zeros, for longer than their own past explains.

A live series' silences are a two-state Markov chain with conjugate priors, so their lengths are beta-geometric
(Fader and Hardie, 2007). Against that stands a stop, with the prior weight of one silence in a series that had none.
"""

import math
from statistics import NormalDist

import numpy as np
import polars as pl

from knotwise.arrays import Floats, Ints
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel, as_numbers

_PRIOR_SILENCES = 0.5
_PRIOR_STAYS, _PRIOR_ENDS = 1, 3
"""With these, a series that never missed a step has probably stopped after three, and almost surely after seven."""
_OBSERVATIONS_PER_SPELL = 200
_SPELL = 0.9
"""A past silence that was this surely a stop says nothing of the routine ones, if there are few such."""


def stop_probability(silent: Floats, silences: Floats, stays: Floats) -> Floats:
    """After `silent` steps, given how many silences there were before and their steps beyond the first."""
    probability, rows = np.zeros(len(silent)), silent >= 1
    more, a, b = silent[rows] - 1, stays[rows] + _PRIOR_STAYS, silences[rows] + _PRIOR_ENDS
    lasts = np.exp(_log_gamma(a + more) - _log_gamma(a) + _log_gamma(a + b) - _log_gamma(a + b + more))
    probability[rows] = 1 / (1 + lasts * (silences[rows] + _PRIOR_SILENCES) / _PRIOR_SILENCES)
    return probability


def describe_silences(panel: Panel, lookbacks: Ints, settings: Settings) -> pl.DataFrame:
    """A row per series: when its last silence began or would begin, its trailing zeros, its past silences, and the
    usual value that a stop takes away, with its margin of error. All null for a series that was never heard."""
    owners, count = panel.owners, len(panel)
    heard = np.ones(len(owners), bool)
    if settings.model.zeros == "auto" or settings.input.absent == "zero":
        has_negatives = np.bincount(owners[panel.values < 0], minlength=count) > 0
        heard = (panel.values != 0) | (has_negatives[owners] & (settings.input.absent != "zero"))
    rows = np.flatnonzero(heard)
    last = np.full(count, np.nan)
    last[owners[rows]] = panel.positions[rows]

    before = last[owners] - panel.positions
    near = (before >= 0) & (before < lookbacks[owners] / 2)
    n = np.bincount(owners[near], minlength=count)
    with np.errstate(all="ignore"):
        usual = np.bincount(owners[near], panel.values[near], count) / n
        squares = np.bincount(owners[near], (panel.values[near] - usual[owners[near]]) ** 2, count)
        margin = NormalDist().inv_cdf((1 + settings.output.level) / 2) * np.sqrt(squares / (n * (n - 1)))
    silences, stays = _routine_silences(owners[rows], panel.positions[rows], count)
    columns = {
        "silent_from": as_numbers(panel.calendars.times_at(np.arange(count), last + 1, "nearest")),
        "zeros": np.rint(panel.last_positions - last),
        "silences": silences,
        "stays": stays,
        "usual": usual,
        "margin": margin,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def stop_candidates(series: pl.DataFrame, end: float, lags: pl.DataFrame) -> pl.DataFrame:
    """A row for each silent series, in the columns of `alerts`. `lags` has the steps by which some are always late."""
    missed = ((end - pl.col("last")) / pl.col("step") + 0.25).floor().clip(lower_bound=0)
    silent = series.filter("usable").with_columns(silent=pl.col("zeros") + missed).filter(pl.col("silent") > 0)
    silent = silent.join(lags, on="key", how="left", maintain_order="left")
    # Where the model has found the zeros structural, it has already ruled out the earlier ones as their cause.
    past = pl.col("silences", "stays") * ~pl.col("has_stopped")
    inputs = silent.select(pl.col("silent") - pl.col("lag").fill_null(0), past).to_numpy()
    return silent.with_columns(probability=stop_probability(*inputs.T)).select(
        "series",
        "probability",
        "silent",
        **dict.fromkeys(("time", "time_lower", "time_upper"), "silent_from"),
        kind=pl.lit("stopped"),
        direction=pl.when(pl.col("usual") < 0).then(pl.lit("up")).otherwise(pl.lit("down")),
        impact=-pl.col("usual"),
        impact_lower=-pl.col("usual") - pl.col("margin"),
        impact_upper=-pl.col("usual") + pl.col("margin"),
        impact_pct=pl.when(pl.col("usual") > 0).then(-100.0),
    )


def _routine_silences(owners: Ints, positions: Floats, count: int) -> tuple[Floats, Floats]:
    """For each series, their number and their steps beyond the first, without its few spells of closure."""
    lengths = np.rint(np.diff(positions)) - 1
    rows = np.flatnonzero((lengths > 0) & (np.diff(owners) == 0))
    most_spells = 1 + np.bincount(owners, minlength=count) // _OBSERVATIONS_PER_SPELL
    rows = rows[np.lexsort((lengths[rows], owners[rows]))]
    owner, length = owners[rows], lengths[rows]
    first, stop = np.searchsorted(owner, owner), np.searchsorted(owner, owner, side="right")
    place, stays_before = np.arange(len(rows)), np.cumsum(length - 1) - (length - 1)
    tried = np.where(stop - place <= most_spells[owner], length, 0)
    is_spell = stop_probability(tried, (place - first).astype(float), stays_before - stays_before[first]) >= _SPELL
    shortest_spell = np.full(count, np.inf)
    np.minimum.at(shortest_spell, owner[is_spell], place[is_spell])
    routine = place < shortest_spell[owner]
    silences = np.bincount(owner[routine], minlength=count).astype(float)
    return silences, np.bincount(owner[routine], length[routine] - 1, count).astype(float)


def _log_gamma(numbers: Floats) -> Floats:
    return np.fromiter(map(math.lgamma, numbers.tolist()), float, len(numbers))
