"""The columns that are in every fit: the line, fixed knots, fixed jumps and the season.

They have flat priors and are projected out once. A flat end removes a freedom from them. Writing the trend as

    β₀ + β₁ t + Σ δ_j ((t − c_j)₊ − anchor(t)),

a flat start has no β₁ and no anchor; a flat end has no β₁ and the anchor t; both together have the last fixed knot's
hinge as the anchor or, with no fixed knot, tie the estimated δ to a sum of zero.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.terms.series import time_index_of

NO_ANCHOR = -1


class Design(NamedTuple):
    positions: Floats
    time_index: Ints
    columns: Floats
    """Shape (terms, n). The first `n_free` have a coefficient of their own; the rest only complete the span."""
    n_free: int
    rows: Ints
    """The row of `columns` for each term, in the order 1, t, fixed knots, fixed jumps, season."""
    anchor: int
    """A row of `columns`, or `NO_ANCHOR`."""
    tied: bool
    flat_start: bool
    flat_end: bool
    fixed_knots: Floats
    fixed_jumps: Ints
    """The first observation at each new level."""


def hinges(knots: Floats, positions: Floats) -> Floats:
    return np.maximum(positions - knots[:, None], 0.0)


def steps(jumps: Ints, length: int) -> Floats:
    return (np.arange(length) >= jumps[:, None]).astype(np.float64)


def build_design(
    positions: Floats, knots: Floats, jumps: Ints, season: Floats, flat_ends: tuple[bool, bool], drifting: bool
) -> Design:
    """`drifting` errors (twice differenced) hold a line of their own, so t stays free even beside a flat end."""
    flat_start, flat_end = flat_ends
    terms = np.vstack(
        [np.ones_like(positions), positions, hinges(knots, positions), steps(jumps, len(positions)), season]
    )
    anchor = NO_ANCHOR if not flat_end else 1 if not flat_start else 1 + len(knots) if len(knots) else NO_ANCHOR
    bound = [1] if (flat_start or flat_end) and not drifting else []
    if anchor > 1:
        bound.append(anchor)
    if anchor != NO_ANCHOR:
        terms[[term for term in range(2, 2 + len(knots)) if term != anchor]] -= terms[anchor]
    order = [term for term in range(len(terms)) if term not in bound] + bound
    rows = np.argsort(order)
    return Design(
        positions=positions,
        time_index=time_index_of(positions),
        columns=terms[order],
        n_free=len(terms) - len(bound),
        rows=rows,
        anchor=NO_ANCHOR if anchor == NO_ANCHOR else int(rows[anchor]),
        tied=flat_start and flat_end and not len(knots),
        flat_start=flat_start,
        flat_end=flat_end,
        fixed_knots=knots,
        fixed_jumps=jumps,
    )


def with_knots(design: Design, knots: Floats) -> Floats:
    """The free columns and those of some estimated knots, written out: shape (coefficients, n)."""
    bends = hinges(knots, design.positions)
    if design.anchor != NO_ANCHOR:
        bends = bends - design.columns[design.anchor]
    elif design.tied:
        bends = bends[:-1] - bends[-1:]
    return np.vstack([design.columns[: design.n_free], bends])


def usable_changes(
    positions: Floats, knots: tuple[float, ...], jumps: tuple[float, ...], season: Floats
) -> tuple[Floats, Ints, list[str]]:
    """The fixed knots and jumps that this series can tell from its other columns, and notes on the rest."""
    inside = np.unique([knot for knot in knots if positions[0] < knot < positions[-1]])
    starts = np.unique(np.searchsorted(positions, [j - 1e-9 for j in jumps if positions[0] < j <= positions[-1]]))
    notes = [
        f"ignored {count} fixed {kind}(s) outside the series"
        for kind, count in (
            ("knot", len(set(knots)) - len(inside)),
            ("jump", sum(not positions[0] < jump <= positions[-1] for jump in set(jumps))),
        )
        if count
    ]
    changes = np.vstack([hinges(inside, positions), steps(starts, len(positions))])
    if not len(changes):
        return inside, starts, notes
    kept = np.vstack([np.ones_like(positions), positions, season])
    distinct = np.zeros(len(changes), dtype=np.bool_)
    for i, column in enumerate(changes):
        residual = column - np.linalg.lstsq(kept.T, column)[0] @ kept
        distinct[i] = np.linalg.norm(residual) > 1e-9 * np.linalg.norm(column)
        if distinct[i]:
            kept = np.vstack([kept, column])
    if not distinct.all():
        notes.append(f"ignored {np.sum(~distinct)} fixed knot(s) or jump(s) with too few observations between them")
    return inside[distinct[: len(inside)]], starts[distinct[len(inside) :]], notes
