"""The sections that decide a series' numbers: `[model]`, `[sampling]` and `[forecast]`."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from knotwise.config.countries import country_code
from knotwise.config.section import Section

Time = int | float | datetime | date | str
Count = Annotated[int, Field(ge=0, le=100)]
Lags = Annotated[int, Field(ge=0, le=5)]
Differences = Annotated[int, Field(ge=0, le=2)]
Level = Annotated[float, Field(gt=0, lt=1)]


class ModelSettings(Section):
    knots: Count | Literal["auto"] = "auto"
    """How many knots to estimate, beside the fixed ones."""
    max_knots: Count = 20
    """The cap for `knots = "auto"`. A series gets at most one knot for every five observations."""
    fixed_knots: tuple[Time, ...] = ()
    """Known bends, as times. One outside a series is ignored for it, with a note."""
    flat_start: bool = False
    """No trend before the first knot."""
    flat_end: bool = False
    """No trend after the last knot."""
    errors: Literal["auto", "iid", "ar1", "auto_arima"] | tuple[Lags, Differences, Lags] = "auto"
    """The noise: an ARIMA order `[p, d, q]`, `"auto_arima"` to pick one, or `"auto"` to average over a family."""
    seasonality: Literal["auto", "none"] | tuple[Annotated[float, Field(ge=2)], ...] = "auto"
    """Periods in steps, such as `[7, 365.25]`. `"auto"` keeps those of the calendar that the data support."""
    transform: Literal["auto", "none", "log"] = "auto"
    """The scale on which the trend is piecewise linear."""
    jumps: bool = True
    """Look for level shifts."""
    outliers: bool = True
    """Look for one-off values."""
    fixed_jumps: tuple[Time, ...] = ()
    """Known level shifts, each as the first time at the new level."""
    family: Literal["auto", "gaussian", "count"] = "auto"
    """The likelihood. `"auto"` takes small whole numbers as counts."""
    variance: Literal["auto", "constant"] = "auto"
    """`"auto"` lets the noise change its size over time, and gives it heavy tails."""
    bounds: tuple[float, ...] | None = None
    """The least and the greatest possible value, as in `[0, 100]`. No trend, forecast or bound leaves them."""
    zeros: Literal["auto", "keep"] = "auto"
    """`"auto"` recognises a series that is not yet launched, closed on some days or for a spell, or stopped."""
    holidays: str | tuple[str, ...] = ()
    """A country or region such as `"US"` or `"NZ-AUK"`, or a list of them."""
    events: str | None = None
    """A table file with `name`, `start`, optionally `end`, and optionally id columns."""
    margin: float = Field(default=2, ge=0)
    """Knots lie in `[1 + margin, T - margin]`, with T the last position."""
    min_segment: float = Field(default=3, ge=0)
    """The least number of steps between knots."""
    grid_step: float = Field(default=1, ge=0.001)
    """The spacing of the places that a knot may take; `0.1` lets it fall between observations."""

    @field_validator("bounds")
    @classmethod
    def _two_increasing_numbers(cls, given: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if given is not None and not (len(given) == 2 and given[0] < given[1]):
            raise ValueError("give two numbers, the least value and then the greatest, as in [0, 100]")
        return given

    @field_validator("holidays")
    @classmethod
    def _known_countries(cls, given: str | tuple[str, ...]) -> str | tuple[str, ...]:
        if isinstance(given, str) and "," not in given:
            return country_code(given)
        return tuple(dict.fromkeys(map(country_code, given.split(",") if isinstance(given, str) else given)))

    @property
    def countries(self) -> tuple[str, ...]:
        return (self.holidays,) if isinstance(self.holidays, str) else self.holidays

    @model_validator(mode="after")
    def _flat_ends_have_their_knots(self) -> Self:
        needed = self.flat_start + self.flat_end
        available = (self.max_knots if self.knots == "auto" else self.knots) + len(self.fixed_knots)
        if available < needed:
            flats = " and ".join(name for name in ("flat_start", "flat_end") if getattr(self, name))
            raise ValueError(
                f"with {flats}, the trend needs at least {needed} knot(s) to slope anywhere, but has {available}; "
                f"raise model.{'max_knots' if self.knots == 'auto' else 'knots'} or add model.fixed_knots"
            )
        return self


class SamplingSettings(Section):
    draws: int = Field(default=1000, ge=10, le=1_000_000)
    """Posterior draws behind each interval."""
    seed: int = Field(default=0, ge=0)
    """With a series' id, fixes all its random numbers."""
    method: Literal["auto", "exact", "mcmc"] = "auto"
    """`"exact"` enumerates the knots, `"mcmc"` samples them, `"auto"` takes the cheaper."""


class ForecastSettings(Section):
    horizon: int = Field(default=12, ge=0, le=10_000)
    """Steps past each series' last observation."""
    extra_levels: tuple[Level, ...] = (0.8,)
    """More intervals: `0.8` adds `lower_80` and `upper_80`."""
    future_changes: bool = True
    """Allow for knots, jumps and changes in the noise that are still to come."""
    damping: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = "auto"
    """The factor by which the slope fades with each future step."""
    reconcile: bool = True
    """With `input.totals`, make `forecasts.mean` add up in every grouping. The median and the bounds move with it."""
