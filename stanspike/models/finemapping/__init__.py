"""Regression from z-scores, whose correlations may come from another sample."""
