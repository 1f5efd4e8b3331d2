"""What the HTML report says about each kind of result."""

from .regression import write_fit, write_regions
from .structure import write_components, write_graph

__all__ = ["write_components", "write_fit", "write_graph", "write_regions"]
