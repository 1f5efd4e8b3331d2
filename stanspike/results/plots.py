"""Plots, from plain tables. Each draws on the axes given, or on a new figure, and returns them."""

from typing import Any

import numpy as np
import pandas as pd

BLUE, RED, GREY = "#2563a8", "#c2452d", "#9aa4af"
_MOST_EDGES = 3000


def new_axes(ax: Any, width: float = 6.0, height: float = 3.2, **grid: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained", **grid)[1]


def text(name: Any) -> str:
    """A user's name as a label: never read as mathematics, and short enough to leave room for the plot."""
    name = " ".join(str(name).split())
    return (name if len(name) <= 28 else name[:27] + "…").replace("$", r"\$")


def network(edges: pd.DataFrame, ax: Any = None) -> Any:
    import networkx
    from matplotlib.collections import LineCollection

    ax, shown = new_axes(ax, 6, 6), edges.head(_MOST_EDGES)
    ax.set_axis_off()
    if len(edges) == 0:
        ax.set_title("No edges")
        return ax
    strength = shown["partial_correlation"].abs() / max(shown["partial_correlation"].abs().max(), 1e-12)
    graph = networkx.from_pandas_edgelist(shown.assign(weight=0.1 + 4 * strength**2), edge_attr="weight")
    place = networkx.spring_layout(graph, seed=0, iterations=200 if len(graph) < 500 else 50)
    lines = [(place[source], place[target]) for source, target in zip(shown["source"], shown["target"], strict=True)]
    small = len(graph) <= 60
    ax.add_collection(
        LineCollection(
            lines,
            colors=np.where(shown["partial_correlation"] > 0, BLUE, RED),
            linewidths=(3 if small else 1.5) * (0.1 + strength),
            alpha=0.6,
        )
    )
    ax.scatter(*np.array(list(place.values())).T, s=30 if small else 5, color="#1c2530", zorder=2)
    for name, point in place.items() if small else ():
        ax.annotate(text(name), point, xytext=(0, 5), textcoords="offset points", ha="center", fontsize=9)
    ax.margins(0.08)
    ax.set_title(
        f"{len(shown)} of {len(edges)} edges" if len(shown) < len(edges) else f"{len(edges)} edges", fontsize=10
    )
    return ax


def intervals(table: pd.DataFrame, centre: str, ax: Any = None) -> Any:
    """A point and an interval for each row, the first on top; grey where the probability is below one half."""
    ax, rows = new_axes(ax, 6, 0.9 + 0.22 * len(table)), np.arange(len(table))
    colours = np.where(table["pip"] > 0.5, BLUE, GREY)
    ax.axvline(0, color="k", lw=0.6)
    ax.hlines(rows, table["lower"], table["upper"], colors=colours)
    ax.scatter(table[centre], rows, c=colours, s=18, zorder=3)
    ax.set_yticks(rows, [text(name) for name in table.index], fontsize=9)
    ax.set(xlabel=centre, ylim=(len(table) - 0.4, -0.6))
    return ax
