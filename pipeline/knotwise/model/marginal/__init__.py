"""The marginal likelihood of a set of changes, with σ and the coefficients integrated out."""
