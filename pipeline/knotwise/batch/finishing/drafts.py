"""Which tables the chunks make beside those that are published, and which they cannot finish alone.

A draft depends on its own series only, so later runs reuse it. What depends on other series is worked out each night.
"""

from knotwise.config.settings import Settings


def has_periods(settings: Settings) -> bool:
    return bool(settings.periods.units) and "periods" in settings.output.tables


def has_drivers(settings: Settings) -> bool:
    return bool(settings.input.totals) and "drivers" in settings.output.tables


def reconciles(settings: Settings) -> bool:
    has_forecasts = ("forecasts" in settings.output.tables and settings.forecast.horizon > 0) or has_periods(settings)
    return bool(settings.input.totals) and settings.forecast.reconcile and has_forecasts


def with_needed_tables(settings: Settings) -> Settings:
    """With `output.tables` as the chunks make them."""
    tables = (*settings.output.tables, *_unpublished(settings))
    return settings.model_copy(update={"output": settings.output.model_copy(update={"tables": tables})})


def draft_tables(settings: Settings) -> frozenset[str]:
    finished = ["series", "forecasts"] * reconciles(settings) + ["periods"] * has_periods(settings)
    return frozenset([*finished, *_unpublished(settings)])


def _unpublished(settings: Settings) -> list[str]:
    needed = ["forecasts"] * reconciles(settings) + ["fitted", "growth"] * has_drivers(settings)
    return [name for name in needed if name not in settings.output.tables]
