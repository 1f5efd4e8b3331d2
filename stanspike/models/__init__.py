"""Models: each checks its input, runs an engine and wraps the result."""
