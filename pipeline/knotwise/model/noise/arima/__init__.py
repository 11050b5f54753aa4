"""Estimate, select and integrate over the parameters of a named ARIMA order."""
