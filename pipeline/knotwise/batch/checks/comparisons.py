"""The checks that hold a load against the last good one. Each gives what changed, or None."""

import logging

import numpy as np

from knotwise.batch.alerts.wording import told
from knotwise.batch.checks.loads import GoodLoad, Load, Sample
from knotwise.inputs.calendars.ends import ends_in, panel_end
from knotwise.inputs.grouping import shown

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
    _, then, now = load.paired_with(good)
    end, good_end = _end(now), _end(then)
    if end is None or good_end is None or end >= good_end:
        return None
    return f"The data end {told(end, load.axis)}, but those of the last good load ended {told(good_end, load.axis)}"


def series_vanished(load: Load, good: GoodLoad) -> str | None:
    gone = good.keys.filter(~good.keys.is_in(load.keys.implode()))
    if not _are_many(len(gone), len(good.keys)):
        return None
    log.info(f"Among the series that are gone: {', '.join(repr(shown(key)) for key in gone.head(5))}")
    return f"{len(gone):,} of the {len(good.keys):,} series of the last good load are gone"


def series_invalid(load: Load, good: GoodLoad) -> str | None:
    """Those that still have rows, but no longer a usable value."""
    panel = load.panel
    was_usable = load.panel_keys.is_in(good.sampled.implode()).to_numpy()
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
    _, (runs, ticks, values), now = load.paired_with(good)
    if not len(runs):
        return None
    # Complex numbers sort by their real part first, which makes one sorted key of series and time.
    known, wanted = now.runs.series + 1j * now.ticks, runs.series + 1j * ticks
    rows = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    is_kept = known[rows] == wanted
    values_now = np.where(is_kept, now.values[rows], 0)

    place = np.arange(len(ticks)) - runs.spread(runs.offsets[:-1])
    gained = now.runs.count(now.ticks > now.runs.spread(runs.last(ticks)))
    # A window that rolls on loses at its start what it gains at its end, give or take a month's uneven length.
    has_rolled_off = (ticks < runs.spread(now.runs.first(now.ticks))) & (place < runs.spread(gained) + _PROVISIONAL)
    is_settled = (place < runs.spread(runs.lengths) - _PROVISIONAL) & (ticks <= now.ticks.max())
    counts = is_settled & ~has_rolled_off & ((values != 0) | (values_now != 0))
    with np.errstate(over="ignore"):
        steps = runs.spread(runs.reduce(np.add, np.abs(runs.gaps(values))) / runs.lengths)
        has_changed = np.abs(values_now - values) > np.maximum(_REVISION * np.abs(values), _REVISION_IN_STEPS * steps)
    total, changed, lost = counts.sum(), (counts & is_kept & has_changed).sum(), (counts & ~is_kept).sum()
    if changed + lost <= max(MUCH_HISTORY * total, _FEW_VALUES):
        return None
    shares = {f"changed by over {_REVISION:.0%}": changed / total, "gone": lost / total}
    parts = " and ".join(f"{share:.0%} have {fate}" for fate, share in shares.items() if share >= 0.01)
    return f"Much of the history is rewritten: of the values in the last good load, {parts}"


def _are_many(count: int, total: int) -> bool:
    """One or two series come and go in any panel, unless they are half of it."""
    return count > MANY_SERIES * total and (count > 2 or 2 * count >= total)


def _end(sample: Sample) -> float | None:
    """Gaps are measured in each series' shortest one."""
    runs, ticks, _ = sample
    if not len(runs):
        return None
    gaps = runs.gaps(ticks)
    steps = runs.reduce(np.minimum, np.where(gaps > 0, gaps, np.inf))
    return panel_end([ends_in(runs, ticks, gaps / runs.spread(steps))])
