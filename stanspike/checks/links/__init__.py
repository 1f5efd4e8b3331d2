"""Checks of a graph, or of components. Both report links between series of rows: two nodes, or a column and a score.

One regression's checks would fail somewhere among hundreds by chance, so these look at all the links together.
"""

from .. import run_in_turn
from ..finding import Finding
from .case import Links
from .dependence import clusters, serial
from .shape import influence, sandwich, tails


def check_links(links: Links) -> dict[str, Finding]:
    return run_in_turn(links, (clusters, serial), (sandwich, tails, influence))
