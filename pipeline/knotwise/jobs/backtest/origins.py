"""Refit a panel as it stood at earlier origins, and set each forecast beside what happened."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.batch.fitter import Fitter
from knotwise.inputs.grouping import series_of
from knotwise.inputs.panel import Panel
from knotwise.jobs.backtest.scoring import finite, naive_totals, scores, seasonal_naive
from knotwise.schema import BACKTEST_TABLES, FAILURES, NAIVE_COLUMNS, USABLE, backtest_schema

_NO_ORIGIN = "no origin leaves enough data both before and after it; lower forecast.horizon or backtest.step"


@dataclass(frozen=True)
class Backtester(Fitter):
    model: Fitter
    """Fits each window. It is shown no observation from after the window's origin."""

    @property
    def drafts(self) -> frozenset[str]:
        return frozenset()

    def is_compiled(self) -> bool:
        return self.model.is_compiled()

    def precompile(self) -> None:
        self.model.precompile()

    def deciding_settings(self) -> dict[str, Any]:
        return super().deciding_settings() | self.settings.model_dump(mode="json", include={"backtest"})

    def schemas(self, ids: pa.Schema, time_type: pa.DataType) -> dict[str, pa.Schema]:
        return {name: backtest_schema(name, ids, time_type) for name in BACKTEST_TABLES}

    def fit(self, panel: Panel, on_series: Callable[[int], None]) -> dict[str, pa.Table]:
        verdicts, windows = [], []
        for window, kept in self._windows(panel):
            tables = self.model.fit(truncated(panel, kept), on_series)
            verdicts.append(zip(*(tables["series"][name].to_pylist() for name in ("status", "message")), strict=True))
            windows.append(self._held_out(panel, kept, tables["forecasts"]).with_columns(window=pl.lit(window)))
        forecasts = pl.concat(windows).sort("series", "window", "horizon")

        scored = set(forecasts["series"].unique())
        outcomes = [_verdict(each, i in scored) for i, each in enumerate(zip(*verdicts, strict=True))]
        series = pl.DataFrame(outcomes, {"status": pl.String, "message": pl.String}, orient="row")
        series = series.with_columns(series=np.arange(len(panel)))
        forecasts = forecasts.join(series.filter(pl.col("status") != "failed"), "series", "semi", maintain_order="left")
        totals = forecasts.group_by("series").agg(
            *scores(self.settings.output.level), n_windows=pl.col("window").n_unique(), n_forecasts=pl.len()
        )
        series = series.join(totals, "series", "left", maintain_order="left")
        series = series.with_columns(pl.col("n_windows", "n_forecasts").fill_null(0))

        schemas = self.schemas(panel.ids.schema, panel.times.type)
        return {
            name: _to_table(frame, panel, schemas[name])
            for name, frame in (("series", series), ("forecasts", forecasts))
        }

    def _windows(self, panel: Panel) -> Iterator[tuple[int, Ints]]:
        """Each window's number, latest first, and how many observations of each series lie at or before its origin."""
        horizon = self.settings.forecast.horizon
        owners = panel.owners
        steps_from_end = panel.last_positions[owners] - panel.positions
        later = np.full(len(panel), -1)
        for window in range(self.settings.backtest.windows):
            known = steps_from_end >= horizon + window * (self.settings.backtest.step or horizon)
            kept = np.bincount(owners[known], minlength=len(panel))
            yield window + 1, np.where(kept == later, 0, kept)  # A gap can put two origins on one observation.
            later = kept

    def _held_out(self, panel: Panel, kept: Ints, forecasts: pa.Table) -> pl.DataFrame:
        """The forecasts for which there is an observation, beside it and the naive forecast."""
        owners, totals = panel.owners, panel.sources.totals_at(panel) if panel.sources else None
        origins = (panel.offsets[:-1] + kept - 1)[owners]
        observed = pl.DataFrame(
            {
                "series": owners,
                "horizon": np.rint(panel.positions - panel.positions[origins]).astype(np.int64),
                "position": panel.positions,
                "origin": pl.Series(panel.times).gather(origins),
                "time": pl.Series(panel.times),
                "actual": panel.values if totals is None else totals,
            }
        )
        made = pl.DataFrame(forecasts.select(["horizon", "forecast", "lower", "upper"]))
        made = made.with_columns(series=series_of(forecasts, panel.ids))
        pairs = observed.join(made, ["series", "horizon"], maintain_order="left")
        # Irregular times can put two observations nearest to one step.
        pairs = pairs.unique(["series", "horizon"], keep="first", maintain_order=True)

        naive, periods = np.empty((len(NAIVE_COLUMNS), len(pairs))), np.empty(len(pairs), np.int64)
        targets: Floats = pairs["position"].to_numpy()
        horizons: Ints = pairs["horizon"].to_numpy()
        bounds = np.searchsorted(pairs["series"].to_numpy(), np.arange(len(panel) + 1))
        for i in np.flatnonzero(np.diff(bounds)).tolist():
            past, rows = slice(panel.offsets[i], panel.offsets[i] + kept[i]), slice(bounds[i], bounds[i + 1])
            period, level = self._period(panel, i), self.settings.output.level
            with np.errstate(over="ignore", invalid="ignore"):
                history = panel.positions[past], panel.values[past]
                if totals is None:
                    rival = seasonal_naive(*history, targets[rows], period, level)
                else:
                    rival = naive_totals(*history, totals[past][-1], horizons[rows], period, level)
            naive[:3, rows], naive[3, rows], periods[rows] = rival[:3], rival.scale, rival.period
        pairs = pairs.with_columns(**dict(zip(NAIVE_COLUMNS, naive, strict=True)), period=periods)
        return pairs.with_columns(finite(pl.col(name)) for name in NAIVE_COLUMNS)

    def _period(self, panel: Panel, series: int) -> int:
        given = self.settings.model.seasonality
        periods = given if isinstance(given, tuple) else panel.calendars.periods(series)
        return 1 if panel.calendars.frequency[series] == "irregular" else round(min(periods, default=1))


def truncated(panel: Panel, kept: Ints) -> Panel:
    """The first `kept[i]` observations of each series i."""
    owners = panel.owners
    known = np.arange(len(owners)) - panel.offsets[owners] < kept[owners]
    nothing_left = [status is None and count == 0 for status, count in zip(panel.statuses, kept, strict=True)]
    return replace(
        panel,
        offsets=np.append(0, np.cumsum(kept)),
        times=panel.times.filter(known),
        positions=panel.positions[known],
        values=panel.values[known],
        statuses=["too_short" if empty else status for empty, status in zip(nothing_left, panel.statuses, strict=True)],
    )


def _verdict(windows: tuple[tuple[str, str | None], ...], scored: bool) -> tuple[str, str | None]:
    """A series' status and message, from those of its windows. One failure voids the rest, lest it flatter them."""
    messages = dict(reversed(windows))
    for status in (*FAILURES, *(USABLE if scored else ("invalid", "too_long"))):
        if status in messages:
            return status, messages[status]
    return "too_short", _NO_ORIGIN


def _to_table(frame: pl.DataFrame, panel: Panel, schema: pa.Schema) -> pa.Table:
    ids = [column.take(frame["series"].to_arrow()) for column in panel.ids.columns]
    return pa.table([*ids, *(frame[name].to_arrow() for name in schema.names[len(ids) :])], schema.names).cast(schema)
