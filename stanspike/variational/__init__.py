"""Variational approximations for the Gaussian model."""
