"""One regression for each node of a graph: the work, where it runs, and its checkpoints."""
