"""Bayesian trend changes and forecasts for panels of time series."""

from importlib import import_module
from typing import TYPE_CHECKING

from knotwise.exceptions import ConfigError, InputError, KnotwiseError, RunError

if TYPE_CHECKING:
    from knotwise.api import fit, impact, load, run
    from knotwise.impact_result import Impact
    from knotwise.result import Result

__version__ = "0.2.0"
__all__ = [
    "ConfigError",
    "Impact",
    "InputError",
    "KnotwiseError",
    "Result",
    "RunError",
    "__version__",
    "fit",
    "impact",
    "load",
    "run",
]

# Imported on first use, so that `knotwise --help` and each worker load only what they need.
_HOMES = {"fit": "api", "impact": "api", "load": "api", "run": "api", "Impact": "impact_result", "Result": "result"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'knotwise' has no attribute {name!r}")
        return getattr(import_module(f"knotwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
