"""Slow, independent routes to the same posterior."""
