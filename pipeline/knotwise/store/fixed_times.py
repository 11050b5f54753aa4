"""The fixed knots and jumps as a run read them. Their spelling may be the input's, which the tables do not keep."""

from datetime import datetime
from typing import Any

from knotwise.config.model import ModelSettings, Time
from knotwise.inputs.layout import Layout, Period


def record(layout: Layout, model: ModelSettings) -> list[Any]:
    """For the manifest: each as a number, or as the start and the length of a period."""
    return [
        {"start": read.start.isoformat(), "length": read.length} if isinstance(read, Period) else read
        for read in map(layout.read_time, (*model.fixed_knots, *model.fixed_jumps))
    ]


def recall(recorded: list[Any], model: ModelSettings) -> dict[Time, float | Period]:
    return {
        time: Period(datetime.fromisoformat(read["start"]), read["length"]) if isinstance(read, dict) else read
        for time, read in zip((*model.fixed_knots, *model.fixed_jumps), recorded, strict=True)
    }
