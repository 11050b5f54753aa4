"""Bayesian trend changes and forecasts for panels of time series."""
