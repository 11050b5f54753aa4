"""The settings of a job, and how they are read."""
