"""Keeping only the terms whose effects the observations can tell apart."""

from collections.abc import Sequence

import numpy as np

from knotwise.arrays import Floats
from knotwise.inputs.panel import Term

_LEAST_OWN_SHARE = 1e-5
"""Of a term's spread. What is left of an exact combination after single precision is less."""
_LEAST_SPREAD = 1e-12
"""Of a term's size. Less is rounding."""
_NAMES_SHOWN = 3


def independent(terms: Sequence[Term], positions: Floats, notes: list[str]) -> tuple[Term, ...]:
    """Those that add to the rank of 1, t and the terms before them (Gram-Schmidt), up to half the observations."""
    if not terms:
        return ()
    count = len(positions)
    most = max(count // 2 - 1, 0)
    basis = np.empty((2 + min(len(terms), most), count))
    line = positions - positions.mean()
    basis[0], basis[1] = count**-0.5, line / (np.linalg.norm(line) or 1)
    kept: list[Term] = []
    collinear, surplus = [], []
    for term in terms:
        if len(kept) == most:
            surplus.append(term)
            continue
        own = term.values[:count] / (np.abs(term.values[:count]).max() or 1)
        least = max(_LEAST_OWN_SHARE * own.std(), _LEAST_SPREAD) * count**0.5
        spanned = basis[: 2 + len(kept)]
        for _ in range(2):  # The second pass removes the rounding of the first.
            own = own - (spanned @ own) @ spanned
        if (length := np.linalg.norm(own)) > least:
            basis[len(spanned)] = own / length
            kept.append(term)
        else:
            collinear.append(term)
    if collinear:
        notes.append(f"left out {listing(collinear)}, as collinear with a straight line and the other terms")
    if surplus:
        notes.append(f"left out {listing(surplus)}, as {count:,} observation(s) allow only {most:,} term(s)")
    return tuple(kept)


def listing(terms: Sequence[Term]) -> str:
    shown = ", ".join(f'the {term.kind} "{term.name}"' for term in terms[:_NAMES_SHOWN])
    return shown + f" and {len(terms) - _NAMES_SHOWN:,} more" * (len(terms) > _NAMES_SHOWN)
