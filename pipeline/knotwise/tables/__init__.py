"""Posteriors in, rows out."""
