"""ARIMA errors: their filter, their likelihood, the choice of their order and the integral over their parameters."""
