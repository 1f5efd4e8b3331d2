"""Rows whose noise is dependent.

The noise has covariance σ²V. V is a sum (``sums``) of parts (``parts``), which have a few parameters each. The pilot
learns those on a small model. The rows are then whitened, so that the Gaussian engines can take them as independent.
"""
