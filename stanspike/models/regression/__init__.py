"""Regression on a table or a formula."""
