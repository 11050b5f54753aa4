"""The columns of the regression, and their priors."""
