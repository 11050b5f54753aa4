"""The `[impact]` section: the interventions to measure, and what to measure them against."""

from typing import Literal

from pydantic import field_validator

from knotwise.config.section import Section


class ImpactSettings(Section):
    interventions: str | None = None
    """A selecting file with `name`, `start` and optionally `end`. Rows of one name are one intervention."""
    controls: Literal["auto", "none"] | tuple[str, ...] = "auto"
    """`"auto"` for the series that no intervention touches, `"none"` for each series' own past alone, or the id and
    attribute columns that a control must share with it.
    """

    @field_validator("controls", mode="before")
    @classmethod
    def _one_column(cls, given: object) -> object:
        return (given,) if isinstance(given, str) and given not in ("auto", "none") else given
