"""A graph, as points and lines."""

from typing import Any

import numpy as np
import pandas as pd

from .style import BLUE, INK, RED, new_axes, text

_MOST_EDGES = 3000
_MOST_NAMED = 60  # nodes
_MANY_NODES = 500  # from here the springs get fewer steps, as each costs the square of the nodes
_TINY = 1e-12  # in place of a largest strength of 0


def network(edges: pd.DataFrame, ax: Any = None) -> Any:
    """The first of the edges, coloured by sign and as thick as they are strong. Nodes without one are left out."""
    import networkx
    from matplotlib.collections import LineCollection

    ax = new_axes(ax, height=6)
    ax.set_axis_off()
    if len(edges) == 0:
        ax.set_title("No edges")
        return ax
    shown = edges.head(_MOST_EDGES)
    correlation = shown["partial_correlation"]
    strength = correlation.abs() / max(correlation.abs().max(), _TINY)
    graph = networkx.from_pandas_edgelist(shown.assign(weight=0.1 + 4 * strength**2), edge_attr="weight")
    place = _layout(graph)
    small = len(graph) <= _MOST_NAMED
    lines = [(place[source], place[target]) for source, target in zip(shown["source"], shown["target"], strict=True)]
    widths = (3 if small else 1.5) * (0.1 + strength)
    colours = np.where(correlation > 0, BLUE, RED)
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=widths, alpha=0.6))
    x, y = np.array(list(place.values())).T
    ax.scatter(x, y, s=30 if small else 5, color=INK, zorder=2)
    if small:
        for name, point in place.items():
            ax.annotate(text(name), point, xytext=(0, 5), textcoords="offset points", ha="center", fontsize=9)
    ax.margins(0.08)
    count = f"{len(shown)} of {len(edges)}" if len(shown) < len(edges) else len(edges)
    ax.set_title(f"{count} edges", fontsize=10)
    return ax


def _layout(graph: Any) -> dict[Any, Any]:
    """Each node's place.

    Springs push a graph's separate parts far apart and shrink each, which leaves no room for names. So a graph that
    gets names is laid out again by the lengths of its paths, with its parts a moderate distance apart.
    """
    import networkx

    place = networkx.spring_layout(graph, seed=0, iterations=200 if len(graph) < _MANY_NODES else 50)
    if len(graph) > _MOST_NAMED:
        return place
    steps = dict(networkx.shortest_path_length(graph))
    longest_path = max(max(lengths.values()) for lengths in steps.values())
    apart = max(0.8 * np.sqrt(len(graph)), 0.6 * longest_path, 2)
    distances = {node: {other: lengths.get(other, apart) for other in graph} for node, lengths in steps.items()}
    return networkx.kamada_kawai_layout(graph, distances, place)
