"""Find the posterior over sets of changes."""
