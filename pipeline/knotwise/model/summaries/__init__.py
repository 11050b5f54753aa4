"""Statistics of the posterior draws."""
