"""The `[alerts]` section."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, field_validator, model_validator

from knotwise.config.model import Level
from knotwise.config.section import Section

_FEWEST_STEPS, _MOST_STEPS = 24, 336


class AlertSettings(Section):
    model_config = ConfigDict(hide_input_in_errors=True)

    recent_steps: int = Field(default=12, ge=1)
    """How many steps before a series' last observation count as recent."""
    false_discovery_rate: Level = 0.1
    """The share of alerts that may be false."""
    kinds: tuple[Literal["bend", "jump", "stopped", "outlier"], ...] = ("bend", "jump", "stopped")
    """The changes that raise an alert. Add `"outlier"` for a last value far outside what was forecast for it."""
    lookback_steps: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    """How old a change may be and still alert once it is credible. Where only `recent_steps` is set, it is that.
    `"auto"` is three months, but from 24 to 336 steps; for quarters and years it is 12."""
    min_impact_pct: float = Field(default=0, ge=0)
    """Smaller changes raise no alert."""
    min_impact: float = Field(default=0, ge=0)
    """The same in the value's units. A change must reach both."""
    mute: str | None = None
    """A selecting file with `start`, and optionally `end` and `note`. A change dated in that span is kept in the
    tables, but is not announced."""
    webhook: str | None = Field(default=None, exclude=True, repr=False)
    """A URL that gets one JSON post for a run with new alerts. It is kept out of logs and the manifest."""
    webhook_format: Literal["auto", "json", "teams"] = "auto"
    """`"json"` has a `text`, which Slack shows; `"teams"` is an Adaptive Card. `"auto"` goes by the URL's host."""

    def lookback(self, steps_per_year: float) -> int:
        """In steps. `steps_per_year` is NaN where the times are not a calendar's."""
        if self.lookback_steps != "auto":
            return self.lookback_steps
        if steps_per_year < 5:
            return _FEWEST_STEPS // 2
        return round(min(steps_per_year / 4, _MOST_STEPS)) if steps_per_year > 4 * _FEWEST_STEPS else _FEWEST_STEPS

    @model_validator(mode="before")
    @classmethod
    def _lookback_follows_recent_steps(cls, given: Any) -> Any:
        if isinstance(given, dict) and "recent_steps" in given and "lookback_steps" not in given:
            steps = str(given["recent_steps"]).strip().removesuffix(".0")
            if steps.isdecimal() and int(steps):  # Anything else is refused under its own name.
                return given | {"lookback_steps": int(steps)}
        return given

    @field_validator("webhook", mode="before")
    @classmethod
    def _is_a_web_address(cls, url: Any) -> Any:
        """An empty one, as an unset secret gives, is refused too. The refusal never quotes it."""
        try:
            parts = urlsplit(url := url.strip())
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isprintable():
                return url
        except (AttributeError, ValueError):
            if url is None:
                return None
        raise ValueError("it must be a whole URL that starts with https:// or http://")
