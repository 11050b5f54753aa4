"""From times to steps and back: each series' frequency, anchor and positions."""
