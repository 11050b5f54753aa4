"""`knotwise backtest`: score forecasts from rolling origins, through the same workers as a run."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from knotwise.batch.execution import executed, write_whole
from knotwise.batch.fitter import Fitter
from knotwise.batch.signals import uninterrupted
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.jobs.backtest.origins import Backtester
from knotwise.jobs.backtest.scoring import scores
from knotwise.jobs.summary import describe_series
from knotwise.schema import SCORES
from knotwise.store.manifest import Clock, make_manifest
from knotwise.store.output import Output
from knotwise.store.run import Run

HORIZONS_PRINTED = 24


@dataclass(frozen=True)
class BacktestSummary:
    run: Run
    """With the tables `forecasts`, `series` and `horizons`."""
    published_to: str
    seconds: float
    horizons: pl.DataFrame

    def __str__(self) -> str:
        settings = self.run.settings
        stride = -(-len(self.horizons) // HORIZONS_PRINTED)
        shown = self.horizons.gather_every(stride).to_dicts()
        rows = [
            ("", "", "", "knotwise", "", "", "seasonal naive", ""),
            ("horizon", "forecasts", *(("MASE", "interval score", "coverage") * 2)),
            *(_cells(str(row["horizon"]), row) for row in shown),
            _cells("all", self.run.manifest["scores"]),
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        return "\n".join(
            [
                *describe_series(self.run.manifest, self.seconds),
                f"Up to {settings.backtest.windows} origins a series. Lower scores are better, and coverage should be "
                f"near {100 * settings.output.level:g}%.",
                *table,
                f"Written to {self.published_to}",
            ]
        )


def _cells(label: str, row: dict[str, Any]) -> tuple[str, ...]:
    forms = (".3f", ".2f", ".1%") * 2
    figures = ("-" if row[name] is None else format(row[name], form) for name, form in zip(SCORES, forms, strict=True))
    return label, f"{row['n_forecasts']:,}", *figures


def run_backtest(settings: Settings, fitter: type[Fitter] = Fitter) -> BacktestSummary:
    """Replace `<output.path>/backtest/`, or raise a `KnotwiseError` and leave it as it was."""
    if settings.forecast.horizon == 0:
        raise ConfigError("A backtest needs forecasts to score. Set forecast.horizon to 1 or more.")
    forecasting = settings.model_copy(update={"output": settings.output.model_copy(update={"tables": ("forecasts",)})})
    clock, output = Clock(), Output(settings.output.path, job="backtest")
    with executed(Backtester(forecasting, fitter(forecasting)), output, clock) as (checkpoint, tally):
        forecasts = Run(tally.contents(), checkpoint.tables).scan("forecasts")
        totals = [pl.len().cast(pl.Int64).alias("n_forecasts"), *scores(settings.output.level)]
        horizons = forecasts.group_by("horizon").agg(totals).sort("horizon").collect(engine="streaming")
        overall = forecasts.select(totals).collect(engine="streaming").row(0, named=True)
        write_whole("horizons", horizons.to_arrow(), checkpoint, tally, clock.run_id)

        manifest = make_manifest(clock, settings, tally.contents() | {"scores": overall})
        with uninterrupted():
            folder = output.publish(checkpoint, manifest)
            output.prune(keep=1)
    return BacktestSummary(Run(manifest, folder), str(output.latest), clock.timings()["total"], horizons)
