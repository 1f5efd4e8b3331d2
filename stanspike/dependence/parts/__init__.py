"""The parts of a covariance, one to a file. ``base.Part`` says what each provides; ``levels`` is the shortest."""
