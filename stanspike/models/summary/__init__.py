"""Gaussian regression without the rows."""
