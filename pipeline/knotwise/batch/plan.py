"""Where to cut the sorted panel into chunks."""

import numpy as np

from knotwise.arrays import Ints
from knotwise.batch.finishing.drafts import has_periods
from knotwise.config.settings import Settings

# A chunk's weight is about the number of rows that it reads and writes.
QUICK_CHUNK = (60_000, 300_000)
"""The least and the most weight for a quick model: enough to repay a chunk's files, and what a worker may hold."""
SLOW_CHUNK = (2_000, 120_000)
"""The same for other models, where a chunk is also the most work that an interruption loses."""
_PERIOD_ROWS = 150
"""For each unit: up to two years of weeks, and its share of a year of daily forecasts."""
LEAST_LANES = 4
"""Up to this many workers share one plan, and so write the same files."""


def is_quick(settings: Settings) -> bool:
    """Whether a series costs microseconds a row, rather than tens of them or more."""
    model = settings.model
    plain = model.errors == "iid" and model.seasonality == "none" and not (model.jumps or model.outliers)
    return plain and model.knots in (0, 1) and model.grid_step >= 1 and settings.sampling.draws <= 2000


def weights(lengths: Ints, settings: Settings) -> Ints:
    horizon = settings.forecast.horizon
    draws = settings.sampling.draws * (horizon + 8) // 2 if "draws" in settings.output.tables else 0
    return lengths + 20 + horizon + draws + _PERIOD_ROWS * len(settings.periods.units) * has_periods(settings)


def chunk_starts(lengths: Ints, settings: Settings, workers: int) -> Ints:
    """The first series of each chunk. Chunks shrink towards the end, so that the workers finish together.

    With no workers the caller fits them itself and keeps the tables, so nothing is gained by small ones.
    """
    before = np.append(0, np.cumsum(weights(lengths, settings)))
    total, lanes = int(before[-1]), max(workers, LEAST_LANES)
    least, most = QUICK_CHUNK if is_quick(settings) else SLOW_CHUNK
    if not workers:
        least = most
    elif not is_quick(settings):
        least = max(min(least, total // (2 * lanes)), total // (32 * lanes))
    starts = [0]
    while starts[-1] < len(lengths):
        done = int(before[starts[-1]])
        weight = min(max((total - done) // (2 * lanes), least), most)
        starts.append(max(int(np.searchsorted(before, done + weight, side="right")) - 1, starts[-1] + 1))
    return np.array(starts[:-1])
