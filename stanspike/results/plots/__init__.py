"""Plots, from plain tables. Each draws on the axes given, or on a new figure, and returns them.

The limits in these files only keep a picture legible. None of them changes a result.
"""

from .chains import residuals, sizes, traces
from .effects import effect, effect_height, intervals, intervals_height
from .graphs import network
from .inclusion import probabilities
from .loci import agreement, locus
from .style import new_axes

__all__ = [
    "agreement",
    "effect",
    "effect_height",
    "intervals",
    "intervals_height",
    "locus",
    "network",
    "new_axes",
    "probabilities",
    "residuals",
    "sizes",
    "traces",
]
