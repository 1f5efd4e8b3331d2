"""One regression for each node of a graph."""
