"""Alerts that are one event."""
