"""Graphical models, by regressing each node on the others."""
