"""Exact enumeration."""
