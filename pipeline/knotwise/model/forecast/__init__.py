"""From a posterior to future paths. `docs/forecasts.md` gives the method."""

from knotwise.model.forecast.paths import Paths, future_paths

__all__ = ["Paths", "future_paths"]
