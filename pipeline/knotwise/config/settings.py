"""A whole job's settings, with the presets that pick their defaults."""

from typing import Any, Literal, Self

from pydantic import model_validator

from knotwise.config.alerts import AlertSettings
from knotwise.config.history import DriverSettings, GrowthSettings, PeriodSettings, PhaseSettings
from knotwise.config.impact import ImpactSettings
from knotwise.config.input import InputSettings
from knotwise.config.job import BacktestSettings, CheckSettings, RunSettings
from knotwise.config.model import ForecastSettings, ModelSettings, SamplingSettings
from knotwise.config.output import OutputSettings
from knotwise.config.section import Section

TEXTBOOK: dict[str, dict[str, Any]] = {
    "model": {
        "knots": 1,
        "errors": "iid",
        "seasonality": "none",
        "transform": "none",
        "jumps": False,
        "outliers": False,
        "family": "gaussian",
        "variance": "constant",
        "zeros": "keep",
        "margin": 1,
        "min_segment": 1,
    },
    "forecast": {"future_changes": False, "damping": 1.0, "reconcile": False},
}
"""Where the textbook preset departs from the sections' own defaults, which are the auto preset."""


class Settings(Section):
    preset: Literal["auto", "textbook"] = "auto"
    """Picks the defaults: `"auto"` for real data, `"textbook"` for the plain broken-stick model."""
    input: InputSettings = InputSettings()
    model: ModelSettings = ModelSettings()
    sampling: SamplingSettings = SamplingSettings()
    forecast: ForecastSettings = ForecastSettings()
    phases: PhaseSettings = PhaseSettings()
    growth: GrowthSettings = GrowthSettings()
    drivers: DriverSettings = DriverSettings()
    periods: PeriodSettings = PeriodSettings()
    alerts: AlertSettings = AlertSettings()
    checks: CheckSettings = CheckSettings()
    backtest: BacktestSettings = BacktestSettings()
    impact: ImpactSettings = ImpactSettings()
    output: OutputSettings = OutputSettings()
    run: RunSettings = RunSettings()

    @model_validator(mode="after")
    def _bounds_are_of_what_is_modelled(self) -> Self:
        if self.input.cumulative and self.model.bounds is not None:
            raise ValueError(
                "model.bounds cannot hold a running total, since input.cumulative models its increments; remove one"
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("preset") != "textbook":
            return given
        sections = {name: given.get(name, {}) for name in TEXTBOOK}
        return given | {name: TEXTBOOK[name] | keys for name, keys in sections.items() if isinstance(keys, dict)}
