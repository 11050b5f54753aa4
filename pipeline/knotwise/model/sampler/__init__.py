"""A reversible-jump sampler over the states of `score`."""
