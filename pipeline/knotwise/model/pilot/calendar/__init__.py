"""Seasons, holidays and other dates as blocks of columns, and a season that drifts."""
