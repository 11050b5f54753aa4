"""Plots and the report, drawn from a result's tables."""
