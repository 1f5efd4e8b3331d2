"""What is to be fitted, as a value: its options, what goes with what, how it is spelled, and changes to it."""
