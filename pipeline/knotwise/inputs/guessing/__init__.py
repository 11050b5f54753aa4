"""Guessing the `[input]` section from the data alone, for `knotwise init`."""
