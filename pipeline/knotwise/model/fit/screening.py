"""Which series are not fitted at all, judged from their values and the settings alone."""

from knotwise.arrays import Floats
from knotwise.config.settings import Settings

_FEWEST_FOR_AN_UNKNOWN_COUNT = 5


def screen(values: Floats, settings: Settings) -> tuple[str, str] | None:
    """The status and its cause, or None for a series to fit."""
    model = settings.model
    low = values[values.argmin()] if len(values) else 1.0  # For a short array, far quicker than `min`.
    if model.transform == "log" and model.family != "count" and low <= 0:
        return (
            "invalid",
            f'a log needs positive values, and the least is {low:g}; set model.transform = "auto" or "none"',
        )
    coefficients = 0 if model.knots == "auto" else max(2 + model.knots - model.flat_start - model.flat_end, 1)
    needed = coefficients + 1 if coefficients else _FEWEST_FOR_AN_UNKNOWN_COUNT
    if len(values) < needed:
        return "too_short", f"{len(values)} usable observation(s), and this model needs at least {needed}"
    if low == values[values.argmax()]:
        return "constant", f"every value is {low:g}, so the trend and the forecast are flat"
    return None
