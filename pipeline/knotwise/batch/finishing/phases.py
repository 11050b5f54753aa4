"""Give each phase the shared change that its start belongs to."""

import polars as pl

from knotwise.batch.alerts.columns import declared
from knotwise.batch.alerts.shared import with_shared_change
from knotwise.batch.alerts.turns import PHASE_COLUMNS, is_total, phase_turns
from knotwise.batch.finishing.parts import Parts, with_columns


def mark_shared_phases(parts: Parts, shared: pl.DataFrame) -> None:
    """A series counts once in a shared change, by its nearest phase. Reused rows lose an earlier run's numbers."""
    n_ids, name = len(parts.layout.ids), parts.name_of("shared_change")
    times = shared.select("shared_change", shared_time="time")
    for number in parts.numbers:
        table = parts.read("phases", number)
        if not table.num_rows:
            continue
        turns = phase_turns(declared("phases", table, n_ids, *PHASE_COLUMNS))
        is_counted = (pl.col("kind") != "start") & ~is_total(table.select(range(n_ids)), len(turns))
        direction = pl.when(pl.col("size") > 0).then(pl.lit("up")).when(pl.col("size") < 0).then(pl.lit("down"))
        turns = turns.with_columns(
            series=(pl.col("kind") == "start").cum_sum(), direction=pl.when(is_counted).then(direction).fill_null("")
        )
        turns = with_shared_change(turns, shared).join(times, on="shared_change", how="left", maintain_order="left")
        is_nearest = (pl.col("time") - pl.col("shared_time")).abs().rank("ordinal").over("series", "shared_change") == 1
        numbers = turns.select(pl.when(is_nearest).then("shared_change")).to_series()
        if not numbers.equals(pl.Series(table[name])):
            parts.write("phases", number, with_columns(table, {name: numbers.to_arrow()}))
