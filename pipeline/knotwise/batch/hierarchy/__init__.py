"""Totals and their members: forecasts that add up, and what each member contributed."""
