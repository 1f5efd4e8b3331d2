"""Plots, from plain tables. Each draws on the axes given, or on a new figure, and returns them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..runtime.errors import InputError

BLUE, RED, GREY = "#2563a8", "#c2452d", "#9aa4af"
_MOST_EDGES = 3000
_MOST_NAMED = 60  # nodes


def new_axes(ax: Any, width: float = 6.0, height: float = 3.2, **grid: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained", **grid)[1]


def text(name: Any) -> str:
    """A user's name as a label: never read as mathematics, and short enough to leave room for the plot."""
    name = " ".join(str(name).split())
    return (name if len(name) <= 28 else name[:27] + "…").replace("$", r"\$")


def _layout(graph: Any) -> dict[Any, Any]:
    """Springs push a graph's separate parts far apart and shrink each, which leaves no room for names."""
    import networkx

    place = networkx.spring_layout(graph, seed=0, iterations=200 if len(graph) < 500 else 50)
    if len(graph) > _MOST_NAMED:
        return place
    steps = dict(networkx.shortest_path_length(graph))
    apart = max(0.8 * np.sqrt(len(graph)), 0.6 * max(max(own.values()) for own in steps.values()), 2)
    distances = {a: {b: own.get(b, apart) for b in graph} for a, own in steps.items()}
    return networkx.kamada_kawai_layout(graph, distances, place)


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
    place = _layout(graph)
    lines = [(place[source], place[target]) for source, target in zip(shown["source"], shown["target"], strict=True)]
    small = len(graph) <= _MOST_NAMED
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


def _is_curve(points: pd.Index) -> bool:
    return points.dtype.kind == "f" and len(points) > 20


def effect(table: pd.DataFrame, term: Any, ax: Any = None) -> Any:
    """A curve with a band, or levels with intervals; one for each value of the index's further levels."""
    first, others = table.index.get_level_values(0), list(range(1, table.index.nlevels))
    points = first.unique()
    is_curve = _is_curve(points)
    ax = new_axes(ax, 6, effect_height(table))
    lines = list(table.groupby(level=others if len(others) > 1 else 1, sort=False)) if others else [(None, table)]
    for k, (label, own) in enumerate(lines):
        style = {"color": _set_colour(k) if others else BLUE}
        parts = label if isinstance(label, tuple) else (label,)
        label = text(", ".join(f"{part:.3g}" if isinstance(part, float) else str(part) for part in parts))
        if is_curve:
            ax.plot(points, own["effect"], label=label, **style)
            ax.fill_between(points, own["lower"], own["upper"], alpha=0.6 / (2 + len(lines)), lw=0, **style)
        else:
            rows = np.arange(len(points)) + 0.7 * ((k + 0.5) / len(lines) - 0.5)
            ax.hlines(rows, own["lower"], own["upper"], **style)
            ax.scatter(own["effect"], rows, s=18, label=label, zorder=3, **style)
    if is_curve:
        ax.set(xlabel=text(first.name), ylabel="effect")
    else:
        ax.set_yticks(range(len(points)), [text(own) for own in points], fontsize=9 if len(points) <= 40 else 5)
        ax.set(xlabel="effect", ylabel=text(first.name), ylim=(len(points) - 0.4, -0.6))
    (ax.axhline if is_curve else ax.axvline)(0, color="k", lw=0.6)
    ax.set_title(text(term), fontsize=10)
    if 1 < len(lines) <= 9:
        ax.legend(title=text(", ".join(map(str, table.index.names[1:]))), fontsize=8, title_fontsize=8)
    return ax


def effect_height(table: pd.DataFrame) -> float:
    points = table.index.get_level_values(0).unique()
    return 3.0 if _is_curve(points) else min(1.3 + 0.1 * (len(points) + len(table)), 9.0)


def _set_colour(k: int) -> str:
    return f"C{(0, 1, 2, 3, 4, 5, 6, 8, 9)[k % 9]}"  # all but grey


def probabilities(pip: pd.Series, sets: list[list[Any]], ax: Any = None) -> Any:
    """Inclusion probabilities in column order, with a colour for each credible set and names on the highest."""
    ax, values = new_axes(ax), pip.to_numpy()
    shown = np.flatnonzero(values > (0.001 if len(values) > 5000 else -1))
    tall = np.flatnonzero(values > 0.01)  # the others lie within their points
    ax.vlines(tall, 0, values[tall], color=GREY, lw=0.6)
    ax.scatter(shown, values[shown], s=8, color=GREY)
    for k, members in enumerate(sets):
        where = pip.index.get_indexer(members)
        ax.scatter(where, values[where], s=26, color=_set_colour(k), zorder=3)
    if len(values) <= 25:
        ax.set_xticks(shown, [text(name) for name in pip.index], rotation=90, fontsize=9)
    else:
        ax.set_xlabel("term" if pip.index.name == "term" else "column")
        named: list[int] = []
        for j in np.argsort(-values, kind="stable")[:10]:
            crowded = any(abs(j - k) < 0.16 * len(values) and abs(values[j] - values[k]) < 0.07 for k in named)
            if values[j] > 0.1 and not crowded:
                side = ("left", "center", "right")[min(int(3 * j / len(values)), 2)]
                ax.annotate(
                    text(pip.index[j]), (j, values[j]), xytext=(0, 4), textcoords="offset points", ha=side, fontsize=8
                )
                named.append(j)
    ax.set(ylabel="inclusion probability", ylim=(0, 1.1), xlim=(-0.5 - len(values) / 50, len(values) * 1.02 - 0.5))
    return ax


def sizes(draws: np.ndarray, ax: Any = None, unit: Any = "variable") -> Any:
    ax, (values, counts) = new_axes(ax), np.unique(draws, return_counts=True)
    ax.bar(values, counts / len(draws), color=BLUE)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.set(xlabel=f"number of {unit}s", ylabel="probability")
    return ax


def traces(series: list[tuple[Any, np.ndarray]], ax: Any = None) -> Any:
    """One axes for each named (chains, draws) array."""
    axes = new_axes(ax, 6, 4.5, nrows=len(series), sharex=True)
    if np.shape(axes) != (len(series),):
        raise InputError(f"ax must be {len(series)} axes for this plot.")
    for own, (name, values) in zip(axes, series, strict=True):
        own.plot(values.T, lw=0.5, alpha=0.7)
        own.set_title(text(name), fontsize=9, loc="left")
    own.set_xlabel("draw")
    return axes


def residuals(picture: Any, ax: Any = None) -> Any:
    """The points behind a failed check."""
    ax = new_axes(ax)
    ax.axhline(0, color="k", lw=0.6)
    ax.plot(picture.x, picture.y, "-" if picture.joined else ".", color=BLUE, lw=0.7, markersize=3)
    ax.set(xlabel=picture.x_label[:60].replace("$", r"\$"), ylabel=picture.y_label[:40].replace("$", r"\$"))
    return ax


def locus(variants: pd.DataFrame, pip: pd.Series, sets: list[list[Any]], ax: Any = None) -> Any:
    """Association above and probability below, along the region. A cross marks a variant that was set aside."""
    axes = new_axes(ax, 6, 4.2, nrows=2, sharex=True)
    if np.shape(axes) != (2,):
        raise InputError("ax must be 2 axes for this plot.")
    placed = "position" in variants and variants["position"].notna().any()
    x = variants["position"].to_numpy(float) / 1e6 if placed else np.arange(len(variants))
    association = -(special.log_ndtr(-variants["z"].abs().to_numpy(float)) + np.log(2)) / np.log(10)
    used = (variants["status"] == "used").to_numpy()
    axes[0].scatter(x[~used], association[~used], s=18, color="k", marker="x", lw=0.7)
    for own, values in zip(axes, (association, pip.reindex(variants.index).to_numpy()), strict=True):
        own.scatter(x[used], values[used], s=8, color=GREY)
        for k, members in enumerate(sets):
            inside = variants.index.isin(members) & used
            label = f"{text(pip.loc[members].idxmax())} ({len(members)})" if k < 6 else None
            own.scatter(x[inside], values[inside], s=26, color=_set_colour(k), label=label)
    if sets:
        axes[1].legend(fontsize=7, title="lead (size of set)", title_fontsize=7)
    axes[0].set(ylabel="−log₁₀ p")
    axes[1].set(xlabel="position, Mb" if placed else "variant", ylabel="probability", ylim=(-0.03, 1.08))
    return axes


def agreement(variants: pd.DataFrame, ax: Any = None) -> Any:
    """Each z against what the other variants and the correlations lead one to expect."""
    ax, outliers = new_axes(ax, 4.5, 4), variants[variants["status"] == "outlier"]
    ax.axline((0, 0), slope=1, color="k", lw=0.6)
    ax.scatter(variants["expected_z"], variants["z"], s=8, color=BLUE)
    ax.scatter(outliers["expected_z"], outliers["z"], s=26, color=RED)
    for name, row in outliers.head(8).iterrows():
        ax.annotate(text(name), (row["expected_z"], row["z"]), xytext=(4, 3), textcoords="offset points", fontsize=8)
    ax.set(xlabel="z expected from the other variants", ylabel="z")
    return ax
