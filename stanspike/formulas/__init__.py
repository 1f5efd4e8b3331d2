"""From a formula and a table to the model's columns and terms, through formulaic."""
