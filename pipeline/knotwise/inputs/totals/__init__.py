"""The sums of `input.totals`, as further series."""
