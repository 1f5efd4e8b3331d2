"""Foundations: priors, the design matrix, draws and threads. Nothing here knows an engine or a model."""
