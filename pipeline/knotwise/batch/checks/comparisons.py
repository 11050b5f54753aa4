"""The checks that hold a load against the last good one. Each gives what changed, or None."""

import logging

import numpy as np
import polars as pl

from knotwise.batch.checks.loads import GoodLoad, Load
from knotwise.inputs.calendars.ends import ends_in, panel_end
from knotwise.inputs.grouping import shown
from knotwise.inputs.runs import Runs

MANY_SERIES = 0.2
MUCH_HISTORY = 0.2
"""Shares of the last good load."""
_FEW_VALUES = 10
"""So many are a correction, however short the history."""
_REVISION, _REVISION_IN_STEPS = 0.05, 0.2
"""A value is only revised while it moves by less than this share of itself, or of its series' mean step."""
_PROVISIONAL = 3
"""How many of a series' last values may change freely, as late rows come in."""

log = logging.getLogger("knotwise")


def end_went_back(load: Load, good: GoodLoad) -> str | None:
    """Among the series that both loads have, so that losing the one that ran ahead does not count."""
    now = load.observations.join(good.observations.unique("key"), on="key", how="semi", maintain_order="left")
    then = good.observations.join(now.unique("key"), on="key", how="semi", maintain_order="left")
    end, good_end = _end(now), _end(then)
    if end is None or good_end is None or end >= good_end:
        return None
    return (
        f"The data end at {load.axis.text(end)}, but those of the last good load went on to {load.axis.text(good_end)}"
    )


def series_vanished(load: Load, good: GoodLoad) -> str | None:
    gone = good.keys.filter(~good.keys.is_in(load.keys.implode()))
    if not _are_many(len(gone), len(good.keys)):
        return None
    log.info(f"Among the series that are gone: {', '.join(repr(shown(key)) for key in gone.head(5))}")
    return f"{len(gone):,} of the {len(good.keys):,} series of the last good load are gone"


def series_invalid(load: Load, good: GoodLoad) -> str | None:
    """Those that still have rows, but no longer a usable value."""
    panel = load.panel
    was_usable = load.panel_keys.is_in(good.observations["key"].unique().implode()).to_numpy()
    turned = np.flatnonzero(was_usable & (np.diff(panel.offsets) == 0))
    if not _are_many(len(turned), int(was_usable.sum())):
        return None
    first = turned[0]
    cause = (panel.messages[first] or "").partition(";")[0] if panel.statuses[first] else "no row has a value"
    sampled = " sampled" * (len(panel) < len(load.keys))
    return (
        f"{len(turned):,} of {was_usable.sum():,}{sampled} series that were usable in the last good load are now "
        f"invalid (in one: {cause})"
    )


def history_rewritten(load: Load, good: GoodLoad) -> str | None:
    """Values that changed or were lost, up to tonight's end, in the series that are still usable."""
    now, value = load.observations, pl.col("value")
    if now.is_empty():
        return None
    spans = now.group_by("key").agg(first=pl.col("tick").first())
    gains = now.join(good.observations.group_by("key").agg(last=pl.col("tick").last()), on="key")
    gains = gains.group_by("key").agg(gained=(pl.col("tick") > pl.col("last")).sum())
    rows = (
        good.observations.with_columns(
            place=pl.int_range(pl.len()).over("key"),
            length=pl.len().over("key").cast(pl.Int64),
            step=value.diff().abs().mean().over("key"),
        )
        .join(spans.join(gains, on="key"), on="key")
        .join(now, on=["key", "tick"], how="left", suffix="_now")
    )
    # A window that rolls on loses at its start what it gains at its end, give or take a month's uneven length.
    has_rolled_off = (pl.col("tick") < pl.col("first")) & (pl.col("place") < pl.col("gained") + _PROVISIONAL)
    rows = rows.filter(
        pl.col("tick") <= now["tick"].max(),
        pl.col("place") < pl.col("length") - _PROVISIONAL,
        ~has_rolled_off,
        (value != 0) | (pl.col("value_now").fill_null(0) != 0),
    )
    slack = pl.max_horizontal(_REVISION * value.abs(), _REVISION_IN_STEPS * pl.col("step"))
    changed, lost = len(rows.filter((pl.col("value_now") - value).abs() > slack)), rows["value_now"].null_count()
    if changed + lost <= max(MUCH_HISTORY * len(rows), _FEW_VALUES):
        return None
    shares = {f"changed by over {_REVISION:.0%}": changed / len(rows), "gone": lost / len(rows)}
    parts = " and ".join(f"{share:.0%} have {fate}" for fate, share in shares.items() if share >= 0.01)
    return f"Much of the history is rewritten: of the values in the last good load, {parts}"


def _are_many(count: int, total: int) -> bool:
    """One or two series come and go in any panel, unless they are half of it."""
    return count > MANY_SERIES * total and (count > 2 or 2 * count >= total)


def _end(observations: pl.DataFrame) -> float | None:
    """Gaps are measured in each series' median one."""
    if observations.is_empty():
        return None
    runs = Runs(observations["key"].rle().struct.field("len").cast(pl.Int64).to_numpy())
    gaps = observations.select(gap=pl.col("tick").diff().over("key"), key="key")
    steps = gaps.select((pl.col("gap") / pl.col("gap").median().over("key")).fill_null(0)).to_series().to_numpy()
    return panel_end([ends_in(runs, observations["tick"].to_numpy(), steps)])
