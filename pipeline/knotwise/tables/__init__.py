"""A model's summaries as rows of Arrow tables."""
