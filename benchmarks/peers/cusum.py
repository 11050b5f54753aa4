"""The peer for alerts: Page's (1954) two-sided CUSUM on the deseasonalised logs, run night by night."""

from itertools import product
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats


class Chart(NamedTuple):
    window: int
    """The steps whose median is the reference level."""
    follows_trend: bool
    clip: float
    """No standardised value counts for more, so that one holiday is no alarm."""
    allowance: float
    limit: float


def charts(period: int) -> list[Chart]:
    """The grid on which it is tuned."""
    windows = (28, 91) if period == 7 else (12, 36)
    limits = np.geomspace(1, 120, 24).tolist()
    return [Chart(*each) for each in product(windows, (False, True), (3, 6, np.inf), (0.5, 1, 2, 4), limits)]


def signals(values: Floats, nights: int, period: int, grid: list[Chart]) -> Bools:
    """Shape (down and up, charts, nights). The season and the scale are learnt before the first night.

    A signal stays on until its sum, which is capped at the limit, has fallen to zero.
    """
    logs, first = np.log(np.maximum(values, np.median(values) / 100)), len(values) - nights
    logs = logs - _season(logs[:first], period)[np.arange(len(logs)) % period]
    scores = {}
    for window, follows_trend in {chart[:2] for chart in grid}:
        past = np.lib.stride_tricks.sliding_window_view(logs[:-1], window)
        reference = np.median(past, axis=1)
        if follows_trend:
            halves = np.median(past[:, window // 2 :], axis=1) - np.median(past[:, : window // 2], axis=1)
            reference += halves
        errors = logs[window:] - reference
        scale = 1.4826 * np.median(np.abs(errors[:-nights]))
        scores[window, follows_trend] = errors[-nights - window :] / max(scale, 1e-9)

    found, signs = np.zeros((2, len(grid), nights), bool), np.array([[-1], [1]])
    for key, score in scores.items():
        rows = [i for i, chart in enumerate(grid) if chart[:2] == key]
        clip, allowance, limit = np.array([grid[i][2:] for i in rows]).T
        sums, is_on = np.zeros((2, len(rows))), np.zeros((2, len(rows)), bool)
        for night, z in enumerate(score, nights - len(score)):
            sums = np.clip(sums + signs * np.clip(z, -clip, clip) - allowance, 0, limit)
            is_on = (sums >= limit) | (is_on & (sums > 0))
            if night >= 0:
                found[:, rows, night] = is_on
    return found


def _season(logs: Floats, period: int) -> Floats:
    """Each phase's median departure from a centred moving average."""
    average = np.convolve(logs, np.full(period, 1 / period), "valid")
    place = np.arange(len(average)) + period // 2
    departures = logs[place] - average
    return np.array([np.median(departures[place % period == phase]) for phase in range(period)])
