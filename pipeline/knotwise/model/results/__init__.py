"""Those statistics as named arrays, in the value's own units."""
