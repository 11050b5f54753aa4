"""Runs on a disk or in an object store: writing, publishing, opening and pruning."""
