"""One module for each study; each has `run(quick)`, which returns an `Outcome`."""
