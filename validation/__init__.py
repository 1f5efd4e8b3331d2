"""Studies too long for the tests: `python -m validation` and `python -m validation.benchmarks`."""
