"""Checks of a graph, or of components. Both report links between series of rows: two nodes, or a column and a score.

One regression's checks would fail somewhere among hundreds by chance, so these look at all the links together. Most
estimate the *factor* by which the correlation of two unrelated series varies more than the model says. A link's z² is
overstated by as much.

A threshold that is marked "tuned" has no published source. The studies validation/checks/edges.py and components.py
hold such thresholds together: nine in ten wrong results must be flagged, and at most one in twenty clean ones.
"""

from .. import run_in_turn
from ..finding import Finding
from .case import Links
from .dependence import clusters, serial
from .shape import influence, sandwich, tails


def check_links(links: Links) -> dict[str, Finding]:
    """The findings by name. Dependent rows can fail the checks of shape too, so they are looked for first."""
    causes = (clusters, serial)
    symptoms = (sandwich, tails, influence)
    return run_in_turn(links, causes, symptoms)
