"""Markov chain engines and the driver that they share."""
