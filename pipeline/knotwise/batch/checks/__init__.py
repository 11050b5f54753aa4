"""The load checks: whether tonight's input looks like the last good one, a step on."""
