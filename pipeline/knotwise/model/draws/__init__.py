"""Posterior draws of σ and the coefficients, given the changes."""
