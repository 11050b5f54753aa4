"""One spell's counterfactual: from controls where they help, else from its own past, with what is doubtful in it."""

import logging
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.config.settings import Settings
from knotwise.jobs.impact.controls import Shortlist
from knotwise.jobs.impact.counterfactual import Counterfactual, Unmeasurable
from knotwise.jobs.impact.spells import Spell, Treated
from knotwise.jobs.impact.synthetic import History
from knotwise.jobs.impact.with_controls import from_controls

_SHORT_ROWS = 12
_POOR_SHARE = 0.3
"""Of the series' mean, for the typical error of a placebo."""
_EARLY_DEVIATIONS = 4.0


class Estimate(NamedTuple):
    spell: Spell
    rows: Ints
    """The observations that `counterfactual` has values for: some of the history, and then the spell."""
    counterfactual: Counterfactual
    limits: tuple[float, float]
    """What no value can pass."""
    notes: list[str]


def estimate(treated: Treated, spell: Spell, controls: Shortlist, settings: Settings) -> Estimate | str:
    """Never raises: a spell that cannot be measured gets the cause instead."""
    rows = treated.window(spell)[controls.skipped :]
    try:
        found, notes = _counterfactual(treated, spell, rows, controls, settings)
    except Unmeasurable as cause:
        return str(cause)
    except Exception as error:
        logging.getLogger("knotwise").debug("Series %r failed", treated.panel.keys[0], exc_info=True)
        return f"it failed with {type(error).__name__}: {error}"
    history = treated.panel.values[rows[: -len(spell.during)]]
    low, high = settings.model.bounds or (0 if history.min() >= 0 else -np.inf, np.inf)
    found = found._replace(fitted=found.fitted.clip(low, high), expected=found.expected.clip(low, high))
    notes += _doubts(found, history)
    notes += [
        f'the event "{term.name}" falls within it, and its usual effect is counted as expected'
        for term in treated.panel.extras(0)[0].covariates
        if term.kind == "event" and term.values[spell.during].any() and np.ptp(term.values[spell.before])
    ]
    notes += [
        f"""it overlaps "{name}", so any change in that one's effect is counted here""" for name in spell.overlaps
    ]
    return Estimate(spell, rows, found, (low, high), notes)


def _counterfactual(
    treated: Treated, spell: Spell, rows: Ints, controls: Shortlist, settings: Settings
) -> tuple[Counterfactual, list[str]]:
    start, synthetic = len(rows) - len(spell.during), None
    if len(controls.members) and np.ptp(treated.panel.values[rows[:start]]):
        synthetic, helps = from_controls(_history(treated, spell, rows, controls), start, controls.members)
        if helps:
            return synthetic, []
    from knotwise.jobs.impact.own_past import from_own_past  # Only this needs the compiled model.

    try:
        found = from_own_past(treated.panel, spell, start, settings)
    except Unmeasurable as cause:
        if synthetic is None:
            raise
        return synthetic, [f"the controls hardly help, but {cause}"]
    if settings.impact.controls == "none":
        return found, []
    reason = "there is no usable control" if synthetic is None else "no control helped before the start"
    return found, [f"{reason}, so it is measured against its own past alone"]


def _history(treated: Treated, spell: Spell, rows: Ints, controls: Shortlist) -> History:
    panel = treated.panel
    [extras] = panel.extras(0)
    terms = [term.values for term in extras.covariates] + ([] if extras.exposure is None else [extras.exposure])
    terms += [(np.arange(len(panel.values)) >= first).astype(np.float64) for first in spell.under_way]
    covariates = np.array([each[rows] for each in terms]).reshape(len(terms), len(rows)).T
    phases = np.rint(panel.positions[rows]).astype(np.int64) % treated.cycle
    return History(panel.values[rows], controls.values, covariates, phases)


def _doubts(found: Counterfactual, history: Floats) -> list[str]:
    errors = np.abs(found.placebos.means) if len(found.placebos.lags) else np.zeros(1)
    is_wide = history.min() >= 0 and np.median(errors) > _POOR_SHARE * np.mean(history[-len(found.expected) :])
    doubts = {
        "the history is too short to trust the interval": len(history) < max(_SHORT_ROWS, len(found.expected)),
        "the series never varied before the start, so the interval says little": not np.ptp(history),
        "the fit before the start is poor": found.is_misfit or is_wide,
        "it had left its course before the start": _left_early(found),
    }
    return [doubt for doubt, applies in doubts.items() if applies]


def _left_early(found: Counterfactual) -> bool:
    """Whether the last placebo, which runs up to the start, stands out from the others over as many rows."""
    lags, errors = found.placebos
    if len(lags) < 8:
        return False
    last, *others = np.abs(errors[:, : lags[0]].mean(axis=1))
    return bool(last > _EARLY_DEVIATIONS * np.sqrt(np.mean(np.square(others))))
