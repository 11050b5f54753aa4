"""Chunks, workers, checkpoints and publishing."""
