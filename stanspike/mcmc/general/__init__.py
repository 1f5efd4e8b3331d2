"""The engine for any quasi-likelihood."""
