"""Take many series through each stage of the fit before any goes on to the next.

A short series spends its time in hundreds of small steps, whose code does not fit in the processor's caches all at
once. So a fit is a generator that names the stage it is about to begin, and `together` interchanges the two loops. The
series share no state, so no answer depends on which others are in the group.
"""

from collections.abc import Callable, Generator, Sequence
from enum import IntEnum, auto
from typing import TypeVar

Result = TypeVar("Result")


class Stage(IntEnum):
    """In order. A fit may skip any."""

    CALENDAR = auto()
    FIRST_PILOT = auto()
    PILOT_WEIGHTS = auto()
    PILOT_TERMS = auto()
    HANDOVER = auto()
    SCALES = auto()
    NOISE_MODELS = auto()
    EVIDENCE = auto()
    WARM_UP = auto()
    CHAINS = auto()
    DRAWS = auto()
    LEVEL = auto()
    KNOTS = auto()
    PATHS = auto()
    FORECASTS = auto()
    ALERTS = auto()
    PHASES = auto()
    PARAMETERS = auto()
    FITTED = auto()
    ALONE = auto()
    """Not a stage: what follows holds so much memory that this fit must end before the next goes on."""


Staged = Generator[Stage, None, Result]


def complete(work: Staged[Result]) -> Result:
    return together([work])[0]


def together(works: Sequence[Staged[Result]], on_turn: Callable[[int], None] | None = None) -> list[Result]:
    """`on_turn` is told the number of a work whenever it takes over from another."""
    results: dict[int, Result] = {}
    waiting, last = {Stage.CALENDAR: list(range(len(works)))}, None
    while waiting:
        for i in waiting.pop(min(waiting)):
            if on_turn is not None and i != last:
                on_turn(last := i)
            try:
                stage = next(works[i])
                while stage is Stage.ALONE:
                    next(works[i])
                waiting.setdefault(stage, []).append(i)
            except StopIteration as end:
                results[i] = end.value
    return [results[i] for i in range(len(works))]
