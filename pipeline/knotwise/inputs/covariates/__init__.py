"""What a series is given beside its values, at its observations and its future steps."""
