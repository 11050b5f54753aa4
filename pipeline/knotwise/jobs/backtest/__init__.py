"""Forecasts from earlier origins, scored against what followed."""
