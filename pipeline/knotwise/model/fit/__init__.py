"""From a series and the settings to its posterior."""
