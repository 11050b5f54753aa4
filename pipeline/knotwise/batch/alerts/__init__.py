"""From each series' candidates to the alerts of a run."""
