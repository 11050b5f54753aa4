"""Weeks, months, quarters and years: what they will come to, and whether that meets a target."""
