"""What the HTML report says about each kind of result.

The results import this package, so it takes them untyped: to name their classes would make a circle of imports. Its
limits on rows and names only keep a page short.
"""

from .regression import write_fit, write_regions
from .structure import write_components, write_graph

__all__ = ["write_components", "write_fit", "write_graph", "write_regions"]
