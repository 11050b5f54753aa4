"""The incidents that are shared changes too."""

import polars as pl

from knotwise.batch.alerts.candidates import Candidates
from knotwise.batch.alerts.shared import FEWEST_SERIES
from knotwise.batch.alerts.turns import Turns, groupings, is_total, summed_turns
from knotwise.config.settings import Settings

_LEAST_SHARE = 0.25


def wide_incidents(alerts: pl.DataFrame | None, panel: Candidates, settings: Settings) -> list[Turns]:
    """The bends and jumps of each incident that has them in a quarter or more of the series that were observed then."""
    if alerts is None or len(alerts) < FEWEST_SERIES or "shared_changes" not in settings.output.tables:
        return []
    counted = pl.col("usable") & ~is_total(panel.ids, len(panel.series)) & pl.col("step").is_not_null()
    series = panel.series.filter(counted)
    turns = alerts.filter(pl.col("kind").is_in(["bend", "jump"])).join(series, on="series", how="semi")
    turns = turns.sort("time", "series").unique(["incident_id", "series"], keep="first", maintain_order=True)
    ended = pl.lit(series["last"].sort()).search_sorted(pl.col("time").max().over("incident_id"))
    least = (_LEAST_SHARE * (len(series) - ended)).clip(FEWEST_SERIES)
    attributes = groupings(panel.ids, panel.attributes, settings)
    return [
        summed_turns(own.select("series", "time", "direction", "kind"), series, attributes)
        for own in turns.filter(pl.len().over("incident_id") >= least).partition_by("incident_id")
    ]
