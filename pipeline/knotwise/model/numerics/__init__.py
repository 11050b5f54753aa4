"""Compiling, elementary functions, random numbers and order statistics."""
