"""Selection under a log likelihood that the user writes."""
