"""The `[alerts]` section."""

from typing import Annotated, Literal

from pydantic import Field

from knotwise.config.model import Level
from knotwise.config.section import Section


class AlertSettings(Section):
    recent_steps: int = Field(default=12, ge=1)
    """How many steps before a series' last observation count as recent."""
    false_discovery_rate: Level = 0.1
    """The share of alerts that may be false."""
    kinds: tuple[Literal["bend", "jump", "stopped"], ...] = ("bend", "jump", "stopped")
    """The changes that raise an alert."""
    lookback_steps: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    """How old a change may be and still alert once it is credible. Where only `recent_steps` is set, it is that."""
    min_impact_pct: float = Field(default=0, ge=0)
    """Smaller changes raise no alert."""
    webhook: str | None = Field(default=None, exclude=True, repr=False)
    """A URL that gets one JSON post for a run with new alerts. It is kept out of logs and the manifest."""
