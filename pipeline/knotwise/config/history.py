"""The sections that decide how a series' past is summarised: `[phases]` and `[growth]`."""

from pydantic import Field

from knotwise.config.section import Section


class PhaseSettings(Section):
    max: int = Field(default=8, ge=1, le=100)
    """The most phases in a series."""


class GrowthSettings(Section):
    windows: tuple[str, ...] = ("1y", "all")
    """A duration back from the last observation, `"all"`, or a range such as `"2000..2009"` or `"2020-03-01.."`."""
